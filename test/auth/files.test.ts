import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseConfig, readConfigFile } from "../../src/auth/config-file.js";
import { decodeText } from "../../src/auth/text-file.js";
import { parseIdentityFile } from "../../src/auth/identity-file.js";
import { parseTokenFile } from "../../src/auth/tokens.js";
import { CacheError } from "../../src/model/errors.js";

const YAML = `identities:
  - name: café
    token: 00712
    scopes: [read, write]
    prefixes: ["Café:"]
`;
const IDENTITIES = [
  { name: "café", tokens: ["00712"], certificates: [], scopes: ["read", "write"], prefixes: ["Café:"] },
];
const parse = (text: string | Buffer) => parseIdentityFile(Buffer.from(text), "auth.yaml");
const utf16 = (text: string) => Buffer.from(text, "utf16le");

describe("an identity file", () => {
  test.each<[string, string | Buffer]>([
    ["plain", YAML],
    ["with a byte-order mark", `\uFEFF${YAML}`],
    ["in UTF-16LE", utf16(`\uFEFF${YAML}`)],
    ["in UTF-16BE", utf16(`\uFEFF${YAML}`).swap16()],
    ["in UTF-16LE with no mark", utf16(YAML)],
    ["in UTF-16BE with no mark", utf16(YAML).swap16()],
    ["with CRLF", YAML.replaceAll("\n", "\r\n")],
    ["with CR", YAML.replaceAll("\n", "\r")],
    ["with scopes in capitals", YAML.replace("[read, write]", "[READ, Write]")],
    ["with scopes between commas", YAML.replace("[read, write]", "read, write")],
    ["with keys in capitals", YAML.replace("prefixes", "Prefixes")],
    ["with a quoted number", YAML.replace("00712", '"00712"')],
    [
      "as JSON with tabs",
      JSON.stringify(
        { identities: [{ name: "café", token: ["00712"], scopes: ["read", "write"], prefixes: "Café:" }] },
        null,
        "\t",
      ),
    ],
  ])("reads the same %s", (_, text) => {
    expect(parse(text)).toEqual(IDENTITIES);
  });

  test.each<[string | Buffer, string]>([
    [Buffer.from(YAML, "latin1"), "line 2 is not UTF-8 or UTF-16 text"],
    ["", "the file is empty"],
    ["- name: a", "the file must be a mapping with the keys identities"],
    [`\`\`\`yaml\n${YAML}\`\`\``, "line 1, column 1: this is a Markdown fence"],
    ['// ours\n{\n  "identities": []\n}', "line 1, column 1: a comment must start with #"],
    [YAML.replace("name: ", "name:\u00a0"), "line 2, column 10: this is a no-break space"],
    [YAML.replace("prefixes", "prefix"), 'identities[0] has an unknown key "prefix"'],
    [YAML.replace('["Café:"]', ""), "identities[0].prefixes must be a value or a list"],
    [YAML.replace('["Café:"]', "[]"), "identities[0].prefixes must not be empty"],
    [YAML.replace('["Café:"]', '[""]'), "identities[0].prefixes[0] must not be empty"],
    [YAML.replace('["Café:"]', "[user:]"), "identities[0].prefixes[0] must be text"],
    [YAML.replace("write", "wrote"), "identities[0].scopes[1] must be one of read, write, admin"],
    [YAML.replace("    token: 00712\n", ""), "identities[0] needs a token or a certificate"],
    [`${YAML}    Prefixes: a\n`, "identities[0] gives a key twice"],
    [
      `${YAML}  - { name: b, token: "00712", scopes: read }`,
      "identities[1].token is also given to identities[0]",
    ],
    [YAML.replace("    token", "\ttoken"), "line 3, column 1: a tab is used to indent"],
  ])("is refused with the file, the key and the cause (%#)", (text, cause) => {
    expect(() => parse(text)).toThrow(`auth.yaml: ${cause}`);
  });

  test("never has its token quoted in an error, however it is damaged", () => {
    const good = YAML.replace("00712", "S3cr3tS3cr3t");
    const damage = fc.tuple(fc.nat(good.length), fc.nat(3), fc.constantFrom(..."*!&:\"'{[ \n\t#@|>%", ""));
    let refusals = 0;
    fc.assert(
      fc.property(fc.array(damage, { minLength: 1, maxLength: 3 }), (edits) => {
        const text = edits.reduce((so, [at, cut, add]) => so.slice(0, at) + add + so.slice(at + cut), good);
        try {
          parse(text);
        } catch (error) {
          refusals++;
          expect(error).toBeInstanceOf(CacheError);
          expect((error as Error).message).toMatch(/^auth\.yaml: /);
          expect((error as Error).message).not.toContain("cr3t");
        }
      }),
      { seed: 7, numRuns: 1_000 },
    );
    expect(refusals).toBeGreaterThan(500);
  });
});

test("a token file holds a list, and an error gives the line but not its text", () => {
  const read = (text: string | Buffer) => parseTokenFile(Buffer.from(text), "tokens");
  expect(read(utf16("\uFEFF# rotated in May\r\nnew \r\n\r\nold,#older\r\n"))).toEqual([
    "new",
    "old",
    "#older",
  ]);
  expect(() => read("\n")).toThrow("tokens: the file holds no token");
  expect(() => read("good\ntwo words")).toThrow(/^tokens: line 2: a token is [^"]*spaces$/);
});

test("settings come as text, whether or not they were quoted", () => {
  expect(parseConfig('a: 3\nb: "3"\nc: TRUE\nd:\ne: [1e3]', "f")).toEqual({
    a: "3",
    b: "3",
    c: "TRUE",
    d: null,
    e: ["1e3"],
  });
});

test("a file that cannot be read is named", () => {
  expect(() => readConfigFile("/no/such.yaml")).toThrow("/no/such.yaml: there is no such file");
  expect(() => decodeText(Buffer.alloc(5 << 20, "a"), "big")).toThrow("big: the file is larger than 4 MiB");
});
