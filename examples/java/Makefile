# On Debian, this needs: make default-jdk-headless libgrpc-java libgoogle-common-protos-java libprotobuf-java
# libguava-java liberror-prone-java libnetty-java libperfmark-java libgeronimo-annotation-1.3-spec-java
# libprotobuf-dev protobuf-compiler protobuf-compiler-grpc-java-plugin
FITD_PROTOS ?= ../../protos
BUILD ?= build

contract := $(wildcard $(FITD_PROTOS)/fitd/v1/*.proto)
jars := $(addprefix grpc-,api context core netty protobuf protobuf-lite stub) \
    $(addprefix netty-,buffer codec codec-http codec-http2 common handler resolver transport) \
    protobuf proto-google-common-protos guava perfmark-api error_prone_annotations geronimo-annotation-1.3-spec
classpath := $(BUILD)/classes$(subst .jar :,.jar:,$(jars:%=:/usr/share/java/%.jar))

# Without -path, javac warns of the optional jars that Debian's jars name.
$(BUILD)/classes/Client.class: Client.java $(BUILD)/stubs
	javac -Xlint:all,-path $(JAVACFLAGS) -cp $(classpath) -d $(BUILD)/classes $<

$(BUILD)/stubs: $(contract) refusal.proto
	rm -rf $(BUILD)/src $(BUILD)/classes && mkdir -p $(BUILD)/src
	protoc -I$(FITD_PROTOS) -I. --java_out=$(BUILD)/src --grpc-java_out=$(BUILD)/src \
	    --plugin=protoc-gen-grpc-java=$$(command -v grpc_java_plugin) $^
	javac -encoding UTF-8 -cp $(classpath) -d $(BUILD)/classes $$(find $(BUILD)/src -name '*.java')
	touch $@

.PHONY: run

run: $(BUILD)/classes/Client.class
	@java -cp $(classpath) Client $(SCAN)
