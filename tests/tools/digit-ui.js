// DIGIT's own client library, in Chromium, sends a citizen's and a case manager's requests.
import assert from "node:assert/strict";
import { build } from "esbuild";
import { inChromium } from "./chromium.js";

const [origin, citizenToken, managerToken, expiredToken] = process.argv.slice(2);
const tenant = "ke.bomet";

const { outputFiles } = await build({
  stdin: { contents: 'window.library = require("@egovernments/digit-ui-libraries")', resolveDir: import.meta.dirname },
  bundle: true,
  write: false,
  define: { "process.env.NODE_ENV": '"production"', global: "window" },
  logLevel: "error",
});

await inChromium(async (context) => {
  // Only the pages are made up here. The library's own calls go to the gateway.
  await context.route("**/digit-ui/**", (route) => route.fulfill({ contentType: "text/html", body: "<title>DIGIT</title>" }));

  async function openAs(type, token) {
    const page = await context.newPage();
    await page.goto(`${origin}/digit-ui/${type.toLowerCase()}/pgr`);
    await page.evaluate(() => {
      window.contextPath = "digit-ui";
      window.globalConfigs = { getConfig: (key) => ({ STATE_LEVEL_TENANT_ID: "ke", MDMS_V1_CONTEXT_PATH: "mdms-v2" })[key] };
    });
    await page.addScriptTag({ content: outputFiles[0].text });
    await page.evaluate(
      async (user) => {
        await window.library.initLibraries();
        window.Digit.UserService.setUser(user);
      },
      { access_token: token, info: { type, uuid: "unknown to DIGIT", tenantId: tenant, roles: [] } },
    );
    return page;
  }
  const call = (page, name, ...values) =>
    page.evaluate(([[service, method], values]) => window.Digit[service][method](...values), [name.split("."), values]);

  const citizen = await openAs("CITIZEN", citizenToken);
  const photo = await citizen.evaluate(async (tenant) => {
    const reply = await window.Digit.UploadServices.Filestorage("pgr", new File(["not a photo"], "drain.jpg"), tenant);
    return reply.data.files[0].fileStoreId;
  }, tenant);
  const address = { locality: { code: "SOTIK" } };
  const complaint = {
    service: { tenantId: tenant, serviceCode: "Flooding", source: "web", address },
    workflow: { action: "APPLY", verificationDocuments: [{ documentType: "PHOTO", fileStoreId: photo }] },
  };
  const [{ service }] = (await call(citizen, "PGRService.create", complaint, tenant)).ServiceWrappers;
  assert.equal((await call(citizen, "PGRService.search", tenant, { mobileNumber: "0700000000" })).ServiceWrappers.length, 1);

  const manager = await openAs("EMPLOYEE", managerToken);
  const criteria = { serviceRequestId: service.serviceRequestId, limit: 10, offset: 0 };
  assert.equal((await call(manager, "PGRService.search", tenant, criteria)).ServiceWrappers.length, 1);
  assert.equal((await call(manager, "PGRService.count", tenant, {})).count, 4);
  assert.equal((await call(manager, "WorkflowService.init", "ke", "PGR")).BusinessServices.length, 1);
  const { Employees } = await call(manager, "PGRService.employeeSearch", tenant, "PGR_LME");
  await call(manager, "PGRService.update", { service, workflow: { action: "ASSIGN", assignes: [Employees[0].uuid] } });
  const history = await call(citizen, "WorkflowService.getByBusinessId", tenant, service.serviceRequestId);
  assert.deepEqual(history.ProcessInstances.map((step) => step.action), ["ASSIGN", "APPLY"]);

  const late = await openAs("EMPLOYEE", expiredToken);
  await late.evaluate((tenant) => void window.Digit.PGRService.search(tenant).catch(() => {}), tenant);
  await late.waitForURL("**/digit-ui/employee/user/login?from=*");
});
