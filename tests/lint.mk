# Formatting, clang-tidy, the compiler's warnings as errors, and shellcheck.

C_FILES := $(call find,codec search fs tests,*.[ch])
SHELL_FILES = $(shell grep -rIlE '^.!/.*\b(ba)?sh$$' .ci tests examples mount-helpers)

# How far the static analyser follows each function. This is its own default; CI takes a third.
ANALYZER_NODES ?= 225000
TIDY_FLAGS = $(OWN_CPPFLAGS) $(OWN_CFLAGS) -Xclang -analyzer-config -Xclang max-nodes=$(ANALYZER_NODES)

.PHONY: lint format
lint: $(patsubst %,$(BUILD)/lint/%.ok,$(filter %.c,$(C_FILES))) ## check the code without running it
	clang-format --dry-run --Werror $(C_FILES)
	shellcheck -x $(SHELL_FILES) mount-helpers/completions/densefs.bash
	! groff -man -ww -z mount-helpers/man/* 2>&1 | grep .

$(BUILD)/lint/%.ok: ASSERTS = yes
$(BUILD)/lint/%.ok: % .clang-tidy
	@mkdir -p $(@D)
	@echo "lint $<"
	@$(CC) $(OWN_CPPFLAGS) $(OWN_CFLAGS) -Werror -fsyntax-only -MMD -MP -MT $@ -MF $@.d $<
	@clang-tidy --quiet $< -- $(TIDY_FLAGS) 2>$@.log || { cat $@.log; exit 1; }
	@touch $@

format: ## reformat the C code in place
	clang-format -i $(C_FILES)

-include $(call find,$(BUILD)/lint,*.d)
