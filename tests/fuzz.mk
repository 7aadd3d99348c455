# Each tests/fuzz/fuzz_NAME.c is a libFuzzer target, built as build/fuzz/fuzz_NAME. Its corpus grows
# in build/fuzz/corpus/NAME, from any seeds in tests/fuzz/seeds/NAME. An input that breaks it is
# saved as build/fuzz/NAME-crash-*.

FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_TARGETS ?= $(FUZZ_NAMES)
FUZZ_SECONDS ?= 60
FUZZ_CHOSEN = $(FUZZ_TARGETS:fuzz_%=%)
FUZZ_SETTINGS = BUILD=$(BUILD)/fuzz ASSERTS=yes CC=clang \
	CFLAGS='$(ASAN_CFLAGS) -fsanitize=fuzzer-no-link'
FUZZ_RUNS := $(addprefix run-fuzzer-,$(FUZZ_NAMES))

.PHONY: fuzz fuzzers $(FUZZ_RUNS)
fuzz: fuzzers ## run libFuzzer on each of FUZZ_TARGETS (default: all) for FUZZ_SECONDS
	@$(MAKE) -s -k $(FUZZ_SETTINGS) $(addprefix run-fuzzer-,$(FUZZ_CHOSEN))

fuzzers:
	@$(PACKAGES) build fuzz
	@$(MAKE) -s $(ALL_CORES) $(FUZZ_SETTINGS) $(addprefix $(BUILD)/fuzz/fuzz_,$(FUZZ_CHOSEN))

$(FUZZ_NAMES:%=$(BUILD)/fuzz_%): $(BUILD)/%: $(BUILD)/tests/fuzz/%.o $(BUILD)/libsupport.a \
	$(BUILD)/libdensefs.a
	$(LINK) -fsanitize=fuzzer -lcmocka

$(FUZZ_RUNS): run-fuzzer-%: $(BUILD)/fuzz_%
	@mkdir -p $(BUILD)/corpus/$*
	@$< -max_total_time=$(FUZZ_SECONDS) -timeout=20 -artifact_prefix=$(BUILD)/$*- \
		$(BUILD)/corpus/$* $(wildcard tests/fuzz/seeds/$*) >$<.log 2>&1 || { tail -n 60 $<.log; exit 1; }
	@echo "$*: $$(tail -n 1 $<.log)"
