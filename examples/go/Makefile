# On Debian, this needs: make golang-go golang-google-grpc-dev golang-github-golang-protobuf-1-5-dev
# libprotobuf-dev protobuf-compiler protoc-gen-go protoc-gen-go-grpc
FITD_PROTOS ?= ../../protos
BUILD ?= build

contract := $(wildcard $(FITD_PROTOS)/fitd/v1/*.proto)
# Debian installs Go's libraries as a GOPATH, not as modules.
go := GO111MODULE=off GOPATH=$(abspath $(BUILD)):/usr/share/gocode CGO_ENABLED=0 go

$(BUILD)/client: client.go $(contract)
	rm -rf $(BUILD)/src && mkdir -p $(BUILD)/src
	protoc -I$(FITD_PROTOS) --go_out=$(BUILD)/src --go-grpc_out=$(BUILD)/src $(contract)
	$(go) build -o $@ client.go

.PHONY: run lint

run: $(BUILD)/client
	@$< $(SCAN)

lint: $(BUILD)/client
	gofmt client.go | diff client.go -
	$(go) vet client.go
