IMAGES ?= samples/healthy
TARGET := $(or $(CARGO_TARGET_DIR),target)
BIN := $(TARGET)/release
PROGRAMS := fsaudit lab3a lab3b mkfs_builder mkfs_adder ext2sutils robin cos_mkfs
SLOW_TESTS := accidents:: differential:: classroom:: hostile:: linux:: mkfs:: short_cut::
export IMAGES
export PATH := $(PATH):/usr/sbin:/sbin

.PHONY: audit build test quick tools accidents differential mke2fs-test mount-test crash-test report-test bench fuzz dist wheel install-test samples

# FLAGS go to `fsaudit audit`, as in `make audit IMAGES=submissions FLAGS=--strict`.
audit: build
	@$(BIN)/fsaudit audit $(FLAGS) -- "$$IMAGES"

build:
	cargo build --release --locked

test: tools
	cargo test --workspace --locked

# The unit tests, and those of the suite that make no large image.
quick: tools
	cargo test --workspace --locked --lib --test suite -- $(addprefix --skip ,$(SLOW_TESTS))

tools:
	@scripts/install-tools

accidents: tools
	ACCIDENT_SEEDS=$(or $(SEEDS),40) cargo test --locked --test suite accidents -- --nocapture

differential: tools
	DIFFERENTIAL_CASES=$(or $(CASES),6000) cargo test --locked --test suite differential -- --nocapture

mke2fs-test: tools
	MKE2FS_LINES=$(or $(CASES),2000) cargo test --locked --test suite seeded_command_lines -- --nocapture

mount-test: build tools
	PATH="$(abspath $(BIN)):$$PATH" scripts/mount-test
	scripts/install-tools setfacl:acl setcap:libcap2-bin
	SCRIPT_SEEDS=$(or $(SEEDS),24) cargo test --locked --test suite coreutils -- --ignored --nocapture
	RESIZE_SEEDS=$(or $(SEEDS),24) cargo test --locked --test suite resize::linux -- --ignored --nocapture

crash-test: tools
	CRASH_ROUNDS=$(or $(ROUNDS),96) cargo test --locked --test suite crash -- --ignored --nocapture

# It also renews the README's picture.
report-test: build
	scripts/install-tools chromium:chromium pdftotext:poppler-utils
	PATH="$(abspath $(BIN)):$$PATH" scripts/check-report $(TARGET)/report
	cp $(TARGET)/report/light.png docs/report.png

bench: build tools
	PATH="$(abspath $(BIN)):$$PATH" scripts/bench $(TARGET)/workloads

fuzz: build tools
	PATH="$(abspath $(BIN)):$$PATH" scripts/fuzz $(or $(SECONDS),600) $(TARGETS)

samples: build
	PATH="$(abspath $(BIN)):$$PATH" scripts/make-samples
	PATH="$(abspath $(BIN)):$$PATH" scripts/make-assignments

dist: build
	@name=fsaudit-$$($(BIN)/fsaudit --version | cut -d' ' -f2)-$$(uname -m)-$$(uname -s | tr A-Z a-z); \
	folder=$(TARGET)/dist/$$name; set -e; \
	rm -rf $$folder; mkdir -p $$folder/bin $$folder/share/doc/fsaudit; \
	cp $(addprefix $(BIN)/,$(PROGRAMS)) $$folder/bin; \
	cp -R README.md CHANGELOG.md CONTRIBUTING.md docs $$folder/share/doc/fsaudit; \
	$(BIN)/fsaudit generate $$folder/share; \
	tar -czf $$folder.tar.gz -C $(TARGET)/dist $$name; rm -r $$folder; echo $$folder.tar.gz

# Zig links against the symbols of glibc 2.17, the oldest that Rust's own library allows.
WHEEL_TOOLS := $(abspath $(TARGET))/wheel-tools

wheel:
	python3 -m venv $(WHEEL_TOOLS)
	$(WHEEL_TOOLS)/bin/pip install --quiet maturin==1.16.0 ziglang==0.15.2
	rm -rf $(TARGET)/wheels
	PATH="$(WHEEL_TOOLS)/bin:$$PATH" maturin build --release --locked --zig --compatibility manylinux2014 \
		--target $$(rustc --print host-tuple) --out $(TARGET)/wheels

install-test: tools
	scripts/install-tools python3:python3-venv unzip:unzip
	scripts/check-install
