# make install, uninstall and deb.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/densefs
# Unlike lib/systemd/user, this is searched under ~/.local too.
UNITDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),$(PREFIX)/lib,$(DATADIR))/systemd/user
ZSHDIR ?= $(DATADIR)/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)
# mount(8) looks for helpers in /sbin alone, so a system-wide install puts links there.
LINKDIR ?= $(if $(filter /usr/local,$(PREFIX)),/sbin)

FILL_IN = sed -e 's|@VERSION@|$(VERSION)|' -e 's|@BINDIR@|$(BINDIR)|' -e 's|@DOCDIR@|$(DOCDIR)|' \
	-e 's|@UNITDIR@|$(UNITDIR)|'
DOCUMENTS := $(wildcard README.md docs/*.md docs/*.svg)
SAMPLES := mount-helpers/fstab.example $(wildcard mount-helpers/systemd/*mount)

# Every installed file, given to $(1) as source, destination and mode, and every link to $(2).
define each_installed
	$(call $(1),$(BUILD)/densefs,$(BINDIR)/densefs,755)
	$(call $(1),mount-helpers/mount.densefs.in,$(SBINDIR)/mount.densefs,755)
	$(call $(2),mount.densefs,$(SBINDIR)/mount.fuse.densefs)
	$(if $(LINKDIR),$(call $(2),$(SBINDIR)/mount.densefs,$(LINKDIR)/mount.densefs))
	$(if $(LINKDIR),$(call $(2),$(SBINDIR)/mount.densefs,$(LINKDIR)/mount.fuse.densefs))
	$(call $(1),mount-helpers/systemd/densefs@.service.in,$(UNITDIR)/densefs@.service,644)
	$(call $(1),mount-helpers/man/densefs.1.in,$(MANDIR)/man1/densefs.1,644)
	$(call $(1),mount-helpers/man/mount.densefs.8.in,$(MANDIR)/man8/mount.densefs.8,644)
	$(call $(1),mount-helpers/completions/densefs.bash,$(DATADIR)/bash-completion/completions/densefs,644)
	$(call $(1),mount-helpers/completions/densefs.zsh,$(ZSHDIR)/_densefs,644)
	$(call $(1),mount-helpers/completions/densefs.fish,$(DATADIR)/fish/vendor_completions.d/densefs.fish,644)
	$(foreach file,$(DOCUMENTS),$(call $(1),$(file),$(DOCDIR)/$(file),644) &&) true
	$(foreach file,$(SAMPLES),$(call $(1),$(file),$(DOCDIR)/examples/$(notdir $(file)),644) &&) true
endef

put_file = $(if $(filter %.in,$(1)),$(FILL_IN),cat) $(1) | install -D -m $(3) /dev/stdin "$(DESTDIR)$(2)"
put_link = (umask 022 && mkdir -p "$(DESTDIR)$(dir $(2))") && ln -sfn "$(1)" "$(DESTDIR)$(2)"
remove = rm -f "$(DESTDIR)$(2)"

PACKAGE_ROOT := $(BUILD)/deb/debian/densefs
ARCHITECTURE = $(shell dpkg --print-architecture)

.PHONY: install uninstall deb build-deb
.SILENT: install uninstall
install: $(BUILD)/densefs ## install under PREFIX (default /usr/local), within DESTDIR
	$(call each_installed,put_file,put_link)
	echo "Installed densefs under $(DESTDIR)$(PREFIX)"

uninstall: ## remove what install put there
	$(call each_installed,remove,remove)
	[ ! -d "$(DESTDIR)$(DOCDIR)" ] || find "$(DESTDIR)$(DOCDIR)" -type d -empty -delete

deb: ## install what is missing, then make build/densefs_VERSION_ARCH.deb
	@$(PACKAGES) build deb
	@$(MAKE) -s $(ALL_CORES) build-deb

# dpkg-shlibdeps works out the libraries' packages, and insists on a debian/control for that.
build-deb: $(BUILD)/densefs
	rm -rf $(BUILD)/deb
	$(MAKE) --old-file=$< install PREFIX=/usr DESTDIR=$(PACKAGE_ROOT) >/dev/null
	strip $(PACKAGE_ROOT)/usr/bin/densefs
	gzip -9n $(PACKAGE_ROOT)/usr/share/man/man?/*
	install -D mount-helpers/postinst $(PACKAGE_ROOT)/DEBIAN/postinst
	touch $(BUILD)/deb/debian/control
	libraries=$$(cd $(BUILD)/deb && dpkg-shlibdeps -O debian/densefs/usr/bin/densefs) && \
	$(FILL_IN) -e 's/@ARCHITECTURE@/$(ARCHITECTURE)/' -e "s/@LIBRARIES@/$${libraries#*=}/" \
		-e "s/@SIZE@/$$(du -sk $(PACKAGE_ROOT) | cut -f1)/" mount-helpers/control.in \
		>$(PACKAGE_ROOT)/DEBIAN/control
	dpkg-deb --root-owner-group --build $(PACKAGE_ROOT) $(BUILD)/densefs_$(VERSION)_$(ARCHITECTURE).deb
