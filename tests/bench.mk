# Each tests/bench/*.c is a small program for tests/bench/bench.sh, whose head lists the variables.

BENCH_TOOLS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/bench/*.c))

$(BENCH_TOOLS): %: %.o $(BUILD)/libsupport.a $(BUILD)/libdensefs.a
	$(LINK) -lzstd -llz4 -luchardet -licui18n

.PHONY: bench bench-tools
bench-tools: $(BUILD)/densefs $(BENCH_TOOLS)

bench: ## measure against gzip, zstd, ripgrep and others on CORPUS="DIR..." (SECTIONS picks some)
	@$(PACKAGES) build bench >&2
	@$(MAKE) -s $(ALL_CORES) bench-tools >&2
	@PATH="$(abspath $(BUILD)):$(abspath $(BUILD))/tests/bench:$$PATH" \
		CHART="$(or $(CHART),$(BUILD)/chart.svg)" tests/bench/bench.sh $(CORPUS)
