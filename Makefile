# `make` builds build/densefs. `make help` lists the other targets.

VERSION := 1.0.0
BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
MAKEFLAGS += --no-print-directory

# MeCab is optional, and is loaded only when first needed. MECAB=no builds without it.
MECAB ?= $(shell $(CC) -E -include mecab.h -xc /dev/null >/dev/null 2>&1 && echo yes || echo no)

# ASSERTS=yes checks what functions assume. The sanitizer, fuzz and lint builds set it.
ASSERTS ?= no

WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes \
	-Wvla -Wundef -Wpointer-arith -Wwrite-strings
OWN_CPPFLAGS = $(if $(filter yes,$(ASSERTS)),,-DNDEBUG) $(BASE_CPPFLAGS)
BASE_CPPFLAGS := -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=312 \
	-DDENSEFS_VERSION='"$(VERSION)"' $(if $(filter yes,$(MECAB)),-DHAVE_MECAB) \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags fuse3 2>/dev/null))
OWN_CFLAGS := -std=c11 -pthread $(WARNINGS)
LIBS := -lfuse3 -lz -ldeflate -lxxhash -lpcre2-8 -lexpat -lutf8proc -lm -ldl

find = $(sort $(shell find $(1) -name '$(2)' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/%.o,$(1))

LIBRARY_SOURCES := $(call find,codec search fs/store fs/searcher fs/bulk fs/mount,*.c)
COMMAND_SOURCES := $(call find,fs/cli,*.c)

# A target that installs packages does its work in a second make, which sees what was installed.
PACKAGES := MECAB=$(if $(filter-out file,$(origin MECAB)),$(MECAB)) mount-helpers/packages.sh
ALL_CORES = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: all clean demo help
.DELETE_ON_ERROR:
.SUFFIXES:

all: $(BUILD)/densefs ## build the command; installs nothing

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(OWN_CPPFLAGS) $(CPPFLAGS) $(OWN_CFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/libdensefs.a: $(call objects,$(LIBRARY_SOURCES))
	@rm -f $@
	@$(AR) rcs $@ $^

# What depends on MeCab is built again when it comes or goes.
MECAB_USERS := $(shell grep -rl --include="*.c" HAVE_MECAB codec search fs tests)
$(call objects,$(MECAB_USERS)): $(BUILD)/mecab-$(MECAB)
$(BUILD)/mecab-$(MECAB):
	@mkdir -p $(@D)
	@rm -f $(BUILD)/mecab-*
	@touch $@

LINK = $(CC) $(OWN_CFLAGS) $(CFLAGS) $(LDFLAGS) -Wl,--as-needed $^ $(LIBS) -o $@

# From objects, since in an archive a name that is defined twice goes unnoticed.
$(BUILD)/densefs: $(call objects,$(COMMAND_SOURCES) $(LIBRARY_SOURCES))
	$(LINK)

demo: ## install what is missing, then pack, mount, edit and search real text (or DIR=...)
	@$(PACKAGES) build
	@echo "Building $(BUILD)/densefs"
	@$(MAKE) -s $(ALL_CORES) all
	@PATH="$(abspath $(BUILD)):$$PATH" examples/demo.sh $(if $(DIR),"$(DIR)")

clean: ## remove everything built
	rm -rf $(BUILD)

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(filter-out %.d,$(MAKEFILE_LIST)) | sort | expand -t 16

include $(wildcard tests/*.mk mount-helpers/*.mk)
-include $(call find,$(addprefix $(BUILD)/,codec search fs tests),*.d)
