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
      # Lets users leave fields out. nice-grpc then copies every outgoing message through fromPartial,
      # so our own hot paths call `encode` themselves.
      - outputPartialMethods=true
      - annotateFilesWithVersion=false
