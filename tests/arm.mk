# Runs the matcher's tests on 64-bit ARM, which has a scanner of its own, under qemu. This needs
# Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user, and no library built for ARM:
# xxHash is compiled from its header, and tests/arm stands in for cmocka and for zlib.

ARM_CC ?= aarch64-linux-gnu-gcc
ARM_RUN ?= qemu-aarch64
ARM_TESTS := $(patsubst %.c,$(BUILD)/arm/%,$(wildcard tests/search/match/test_*.c))
ARM_SOURCES := $(filter-out codec/deflate.c codec/morphemes.c codec/train/%,$(call find,codec,*.c)) \
	$(call find,search/grammar search/match tests/arm,*.c) \
	$(patsubst %,tests/support/%.c,books documents oracle texts)
ARM_OBJECTS := $(patsubst %.c,$(BUILD)/arm/%.o,$(ARM_SOURCES))

.PHONY: test-arm run-arm-tests
test-arm: ## cross-build the matcher's tests for ARM, and run them under qemu
	@$(PACKAGES) build arm
	@$(MAKE) -s $(ALL_CORES) run-arm-tests

run-arm-tests: $(ARM_TESTS)
	@for test in $^; do $(ARM_RUN) $$test || exit 1; done

$(BUILD)/arm/%.o: %.c
	@mkdir -p $(@D)
	$(ARM_CC) $(OWN_CPPFLAGS) -Itests/arm -idirafter /usr/include -DXXH_INLINE_ALL $(OWN_CFLAGS) \
		-O2 -MMD -MP -c $< -o $@

$(BUILD)/arm/libmatcher.a: $(ARM_OBJECTS)
	@rm -f $@
	@$$($(ARM_CC) -print-prog-name=ar) rcs $@ $^

$(ARM_TESTS): %: %.o $(BUILD)/arm/libmatcher.a
	$(ARM_CC) -static -pthread $^ -lm -o $@

-include $(call find,$(BUILD)/arm,*.d)
