import { describe, expect, it } from "vitest";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

describe("pathFields", () => {
  async function guarded() {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/folders", role: "Consumer", pathFields: ["dir"] }]);
    const post = (body, headers = { "content-type": "application/json" }) =>
      keyward.call("/folders", { method: "POST", key: MASTER_KEY, body, headers });
    return { keyward, post };
  }

  it("refuses traversal and system directories in any spelling", async () => {
    const { keyward } = await guarded();
    const paths = [
      ...[
        "/home/a/../b",
        "..\\x",
        "/safe/..",
        "..",
        "c:..\\x",
        "/a/%2e%2e/b",
        "/a/%252e%252e/b",
        "/a/.. /b",
        "/a/．．/b",
        "/a\0",
      ],
      ...[
        "/etc",
        "//etc",
        "/./etc/x",
        " /ETC/",
        "/usr/lib",
        "/bin",
        "/sbin",
        "/boot",
        "/proc/1",
        "/sys",
        "/dev/null",
        "file:///etc/x",
      ],
      ...[
        "c:/windows",
        "C:\\Program Files",
        "C:\\Program Files (x86)\\a",
        "C:\\ProgramData",
        "c:windows",
        "C:\\Windows.\\x",
      ],
      ...["\\\\?\\C:\\Windows", "\\\\host\\c$\\Windows", "\\Windows", "C:\\PROGRA~1", "file:///C:/Windows"],
    ];
    for (const dir of paths) {
      expect((await keyward.admin.post("/folders", { dir })).body.errors?.[0].field, dir).toBe("dir");
      expect((await keyward.admin.get(`/folders?${new URLSearchParams({ dir })}`)).status, dir).toBe(400);
    }
    expect(keyward.upstream.requests).toEqual([]);
  });

  it("still finds a traversal behind thousands of combining marks", async () => {
    const { keyward } = await guarded();
    const marks = `a${"\u0301".repeat(5000)}${"\u0316".repeat(5000)}`;
    expect((await keyward.admin.post("/folders", { dir: marks })).status).toBe(200);
    expect((await keyward.admin.post("/folders", { dir: `${marks}／．．／b` })).status).toBe(400);
  });

  it("forwards harmless paths, and other fields, byte for byte", async () => {
    const { keyward, post } = await guarded();
    for (const dir of [
      "/home/a/my.library",
      "/development",
      "/mnt/a..b",
      "/mnt/etc",
      "etc/x",
      "D:\\Books\\Windows",
      "/windows",
      "",
    ]) {
      const body = `{ "dir": ${JSON.stringify(dir)}, "list": [{"dir": null}], "note": "/etc/../x" }`;
      expect((await post(body)).status, dir).toBe(200);
      expect(await keyward.upstream.requests.at(-1).text()).toBe(body);
    }
  });

  it.each([
    '{"DIR":"/etc"}',
    '{"dir":"/etc","dir":"/ok"}',
    '{"\\u0064ir":"/etc"}',
    '[{"a":{"dir":["/ok","/etc"]}}]',
    '{"dir":{"a":{},"b":"/etc"}}',
  ])("finds the field in %s", async (body) => expect((await (await guarded()).post(body)).status).toBe(400));

  it.each(["dir=/ok&dir=/etc", "Dir[]=/etc", "a=1;dir=/etc"])("finds the field in ?%s", async (query) => {
    expect((await (await guarded()).keyward.admin.get(`/folders?${query}`)).status).toBe(400);
  });

  it("refuses a body that cannot be checked", async () => {
    const { post } = await guarded();
    expect((await post("{not json")).status).toBe(400);
    expect((await post('"&dir=/etc&"', { "content-type": "application/x-www-form-urlencoded" })).status).toBe(400);
    expect((await post("{}", { "content-type": "application/json; charset=utf-7" })).status).toBe(400);
    expect((await post("{}", { "content-type": "application/json", "content-encoding": "gzip" })).status).toBe(400);
  });
});
