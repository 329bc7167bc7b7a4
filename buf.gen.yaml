version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: gen
    opt:
      - outputServices=nice-grpc
      - outputServices=generic-definitions
      - useExactTypes=false
      - importSuffix=.js
      - outputJsonMethods=false
      # nice-grpc copies every outgoing message through fromPartial when it exists.
      - outputPartialMethods=false
      - annotateFilesWithVersion=false
