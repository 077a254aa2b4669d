# On Debian, this needs: g++ make pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc
FITD_PROTOS ?= ../../protos
BUILD ?= build
CXXFLAGS ?= -O0 -Wall

contract := $(wildcard $(FITD_PROTOS)/fitd/v1/*.proto)
stubs := $(BUILD)/fitd/v1/service.grpc.pb.cc $(contract:$(FITD_PROTOS)/%.proto=$(BUILD)/%.pb.cc) $(BUILD)/refusal.pb.cc
compile := $(CXX) -std=c++17 $(CXXFLAGS) -I$(BUILD) $(shell pkg-config --cflags grpc++ protobuf) -c

$(BUILD)/client: $(BUILD)/client.o $(stubs:.cc=.o)
	$(CXX) $(LDFLAGS) $^ $(shell pkg-config --libs grpc++ protobuf) -o $@

$(BUILD)/client.o: client.cc $(stubs)
	$(compile) $< -o $@

%.pb.o: %.pb.cc
	$(compile) $< -o $@

$(stubs) &: $(contract) refusal.proto
	mkdir -p $(BUILD)
	protoc -I$(FITD_PROTOS) -I. --cpp_out=$(BUILD) $^
	protoc -I$(FITD_PROTOS) --grpc_out=$(BUILD) --plugin=protoc-gen-grpc=$$(command -v grpc_cpp_plugin) \
	    fitd/v1/service.proto

.PHONY: run

run: $(BUILD)/client
	@$< $(SCAN)
