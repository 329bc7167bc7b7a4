/** Administrators' tools live outside an ordinary user's PATH. */
const onPath = (/** @type {string} */ name) => `PATH="$PATH:/usr/sbin:/sbin" command -v ${name}`;

/** What tests need besides npm packages: a shell test for each, and the Debian packages that supply it. */
export const SYSTEM_TOOLS = {
  "redis-server": { probe: onPath("redis-server"), packages: ["redis-server"] },
  "python-grpc": {
    probe: `/usr/bin/python3 -c 'import grpc, google.protobuf, xxhash' && ${onPath("protoc")} && ${onPath("grpc_python_plugin")}`,
    packages: [
      "python3-grpcio",
      "python3-protobuf",
      "python3-xxhash",
      "protobuf-compiler",
      "protobuf-compiler-grpc",
    ],
  },
  "python-packaging": {
    probe: "/usr/bin/python3 -c 'import setuptools, pip, venv, wheel'",
    packages: ["python3-pip", "python3-setuptools", "python3-venv", "python3-wheel"],
  },
  "python-lint": {
    probe: `${onPath("flake8")} && ${onPath("mypy")} && test -d /usr/lib/python3/dist-packages/google-stubs`,
    packages: ["flake8", "mypy", "python3-typeshed"],
  },
  "python-redis": {
    probe: "/usr/bin/python3 -c 'import redis, hiredis'",
    packages: ["python3-redis", "python3-hiredis"],
  },
  go: {
    probe: `${["go", "protoc", "protoc-gen-go", "protoc-gen-go-grpc"].map(onPath).join(" && ")} && test -d /usr/share/gocode/src/google.golang.org/grpc`,
    packages: [
      "golang-go",
      "golang-google-grpc-dev",
      "golang-google-protobuf-dev",
      "golang-github-golang-protobuf-1-5-dev",
      "protobuf-compiler",
      "protoc-gen-go",
      "protoc-gen-go-grpc",
    ],
  },
  chromium: { probe: onPath("chromium"), packages: ["chromium"] },
  prometheus: { probe: onPath("prometheus"), packages: ["prometheus"] },
  promtool: { probe: onPath("promtool"), packages: ["prometheus"] },
  nginx: { probe: onPath("nginx"), packages: ["nginx"] },
  haproxy: { probe: onPath("haproxy"), packages: ["haproxy"] },
  nft: { probe: onPath("nft"), packages: ["nftables"] },
  ip: { probe: onPath("ip"), packages: ["iproute2"] },
  unshare: {
    probe: `${onPath("nsenter")} && unshare --user --map-root-user --net --mount true`,
    packages: ["util-linux"],
  },
  unzip: { probe: onPath("unzip"), packages: ["unzip"] },
  curl: { probe: onPath("curl"), packages: ["curl"] },
  openssl: { probe: onPath("openssl"), packages: ["openssl"] },
  git: { probe: onPath("git"), packages: ["git"] },
};

/** @typedef {keyof typeof SYSTEM_TOOLS} SystemTool */
