# Every tests/**/test_*.c is one cmocka program, and every script in tests/mount a set of tests on
# real mounts. The other C files there are programs for those scripts. Helpers live in tests/support.

TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(call find,tests,test_*.c))
MOUNT_TOOLS := $(filter-out $(TEST_PROGRAMS),$(patsubst %.c,$(BUILD)/%,$(wildcard tests/mount/*.c)))
MOUNT_TESTS := $(filter-out %/lib.sh,$(wildcard tests/mount/*.sh))
# A script with this line runs a second time, with its store on a poor file system.
BINDFS_TESTS = $(shell grep -lx '. Also run with BACKING=bindfs.' $(MOUNT_TESTS) /dev/null)

# The long ones come first. TESTS=WORD keeps those with WORD in their path.
ALL_TESTS = $(MOUNT_TESTS) $(addprefix BACKING=bindfs:,$(BINDFS_TESTS)) $(TEST_PROGRAMS)
containing = $(foreach test,$(2),$(if $(findstring $(1),$(test)),$(test)))
CHOSEN_TESTS = $(if $(TESTS),$(foreach word,$(TESTS),$(call containing,$(word),$(ALL_TESTS))),$(ALL_TESTS))

$(BUILD)/libsupport.a: $(call objects,$(call find,tests/support,*.c))
	@rm -f $@
	@$(AR) rcs $@ $^

$(TEST_PROGRAMS) $(MOUNT_TOOLS): %: %.o $(BUILD)/libsupport.a $(BUILD)/libdensefs.a
	$(LINK) -lcmocka

.PHONY: test test-asan test-tsan test-programs run-tests
test: ## install what is missing, then build and run all tests (TESTS=WORD picks some)
	@$(PACKAGES) build test
	@echo "Building the tests in $(BUILD)"
	@$(MAKE) -s $(ALL_CORES) test-programs
	@$(MAKE) -s run-tests

test-programs: $(filter $(CHOSEN_TESTS),$(TEST_PROGRAMS)) \
	$(if $(filter %.sh,$(CHOSEN_TESTS)),$(BUILD)/densefs $(MOUNT_TOOLS))

run-tests: test-programs
	@env -u MAKEFLAGS -u MAKELEVEL BUILD=$(BUILD) $(LAUNCHER) tests/run.sh $(CHOSEN_TESTS)

# Sanitizers make the tests several times slower.
test-asan test-tsan: export TEST_SECONDS ?= 1200
test-asan test-tsan: export MODEL_OPERATIONS ?= 2000

ASAN_CFLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all

test-asan: ## run the tests under AddressSanitizer and UndefinedBehaviorSanitizer
	@$(MAKE) test BUILD=$(BUILD)/asan ASSERTS=yes CFLAGS='$(ASAN_CFLAGS)'

# ThreadSanitizer's memory layout does not allow for the address randomisation of newer kernels.
test-tsan: ## run the tests under ThreadSanitizer
	@$(MAKE) test BUILD=$(BUILD)/tsan ASSERTS=yes CFLAGS='-O1 -g -fsanitize=thread' \
		LAUNCHER='setarch -R'
