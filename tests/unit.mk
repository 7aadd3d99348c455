# Every tests/**/test_*.c is one cmocka program. Helpers live in tests/support.

TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(call find,tests,test_*.c))

$(BUILD)/libsupport.a: $(call objects,$(call find,tests/support,*.c))
	@rm -f $@
	@$(AR) rcs $@ $^

$(TEST_PROGRAMS): %: %.o $(BUILD)/libsupport.a $(BUILD)/libdensefs.a
	$(LINK) -lcmocka
