// The everyday jobs of owners, auditors and administrators, each with its effect on traffic through the gateway.
import assert from "node:assert/strict";
import { PHONE, button, choose, confirm, field, go, link, menu, notesOf, openKpi, row, shows, widen } from "./stage.js";

const main = (page) => page.locator("main");
const figure = async (page, label) => Number(await page.locator(".figure").filter({ has: page.getByText(label, { exact: true }) }).locator("strong").innerText());
// Read once, so that the days of a journey agree even if it runs past midnight.
const START = Date.now();
const daysFromNow = (days) => new Date(START + days * 86_400_000).toISOString().slice(0, 10);
const fill = (page, name, text) => Promise.all([page.waitForEvent("load"), field(page, name).fill(text)]);

async function exported(stage, page) {
  return (await page.request.get(stage.side + (await link(page, "Export CSV").getAttribute("href")))).text();
}

async function search(page, name, text) {
  await field(page, name).fill(text);
  await go(button(page, "Show"));
}

async function isOnScreen(control) {
  const { x, width } = await control.boundingBox();
  assert.ok(x >= 0 && x + width <= PHONE.width);
}

export async function reads(stage) {
  const today = daysFromNow(0);
  assert.deepEqual(await stage.regions("marcus", "revenue/data"), ["NA"]);
  assert.deepEqual(await stage.regions("theo", "revenue/data?region=EMEA"), ["EMEA"]);
  assert.equal((await stage.regions("vera", "revenue/data")).length, 4);
  assert.ok((await stage.values("vera", "output/data", "site")).includes("Lyon"));
  const page = await stage.signIn("owen");
  await menu(page, "Reads");
  await choose(page, "KPI", "Revenue");
  await choose(page, "Rows of", "Region: EMEA");
  await fill(page, "From", daysFromNow(-150));
  assert.ok((await page.locator(".chart rect").count()) > 20);
  await shows(page, /1 to 25 of \d\d/);
  await stage.inspect(page, "reads of EMEA");
  await fill(page, "From", today);
  assert.deepEqual(await page.locator("tbody td:first-child").allInnerTexts().then((all) => all.map((it) => it.split("\n")[0])), ["Vera Lindqvist", "Theo Marchetti"]);
  assert.match(await exported(stage, page), /Theo Marchetti.*\n?.*region: EMEA/);
  await go(link(row(page, "Vera Lindqvist"), "Their reads"));
  await choose(page, "KPI", "All");
  assert.deepEqual([await row(page, "Revenue").count(), await row(page, "Production output").count()], [1, 0]);
  await stage.inspect(page, "reads of one person");

  const own = await stage.signIn("marcus");
  await go(link(own, "My reads"));
  assert.match(await row(own, "Revenue").first().innerText(), /Region\s+NA/);
  assert.doesNotMatch(await main(own).innerText(), /EMEA|Vera/);
}

export async function holders(stage) {
  const grant = { tenantId: "larkspur", kpi: "orders", access: "RESTRICTED", rows: { region: ["LATAM"] }, validUntil: daysFromNow(5) };
  await stage.api("grants", "POST", { ...grant, user: "dana@larkspur.example" });
  await stage.api("changes", "POST", { changes: [{ op: "setCell", tenantId: "larkspur", role: "GLOBAL_VIEWER", function: "VIEW_DASHBOARD", value: "no" }] });
  assert.deepEqual([await stage.regions("dana", "orders/data"), await stage.regions("vera", "orders/data")], [["LATAM"], "function_denied"]);
  const page = await stage.signIn("owen");
  await openKpi(page, "Orders", "Who sees what");
  const { items } = await stage.api("matrix/scope-resources", "POST", { filter: { tenantId: "larkspur" } });
  assert.equal(await figure(page, "Can read"), items.find((it) => it.type === "kpi" && it.id === "orders").members);
  await choose(page, "Who", "Cannot read");
  assert.equal(await figure(page, "Can read"), 0);
  await search(page, "Name or email", "vera@");
  assert.match(await row(page, "Vera Lindqvist").innerText(), /Refused\s+Global viewer has View dashboard set to No/);
  await stage.inspect(page, "holder refused");

  await openKpi(page, "Orders", "Who sees what");
  await choose(page, "Rows of", "Region: LATAM");
  const file = await exported(stage, page);
  assert.ok(file.includes("Dana Whitlock") && !file.includes("Marcus Oyelaran") && !file.includes("Vera Lindqvist"));
  await search(page, "Name or email", "dana@");
  await row(page, "Dana Whitlock").getByText(/routes? differ/).click();
  await shows(page, /export refuses. No role held has the permission export:report/);
  assert.equal(await stage.regions("dana", "orders/export"), "permission_denied");
  await stage.inspect(page, "holder on each route");
  for (const [days, count] of [[-1, 0], [5, 1], [6, 0]]) {
    await fill(page, "On the day", daysFromNow(days));
    assert.equal(await figure(page, "Can read"), count, `in ${days} days`);
  }

  const own = await stage.signIn("dana");
  const lastDay = new Date(daysFromNow(5)).toLocaleDateString("en-US", { timeZone: "UTC", day: "numeric", month: "short", year: "numeric" }).replace(/(\w+) (\d+),/, "$2 $1");
  assert.match(await row(own, "Orders").innerText(), new RegExp(`LATAM[^]*${lastDay}`));
}

export async function widening(stage) {
  const page = await stage.signIn("ada", `${stage.side}/roles/REGIONAL_MANAGER/edit`);
  const kpis = page.getByRole("group", { name: "KPIs", exact: true });
  const gives = kpis.locator(".row").filter({ has: page.locator("option:checked", { hasText: "Orders" }) }).getByLabel("Gives");
  await gives.selectOption({ label: "All rows" });
  await go(button(page, "Save"));
  assert.match(await row(page, "Orders: All rows").first().innerText(), /\d+ people/);
  await stage.inspect(page, "role what-if");
  await go(button(page, "Back"));
  assert.equal(await gives.inputValue(), "FULL");
  assert.deepEqual(await stage.regions("marcus", "orders/data"), ["NA"]);
  await widen(page, "Save");
  assert.equal((await stage.regions("marcus", "orders/data")).length, 4);

  const owner = await stage.signIn("owen");
  await menu(owner, "Audit");
  await owner.locator(".entry summary").first().click();
  assert.match(await owner.locator(".entry[open]").innerText(), /Regional manager[^]*Ada Kessler[^]*Orders\s+Some rows\s+All rows/);

  const { id } = (await stage.api("bindings?role=KPI_OWNER")).items.find((it) => it.kpis?.includes("orders"));
  await page.goto(`${stage.side}/bindings/${id}`);
  await confirm(page, "Delete");
  await shows(page, "Orders would have no owner left");
  assert.equal((await stage.call("owen", `${stage.side}/api/reviews`)).status, 200);
}

export async function handover(stage) {
  const user = "marcus@larkspur.example";
  await stage.api("grants", "POST", { tenantId: "larkspur", user, kpi: "orders", access: "RESTRICTED", rows: { region: ["APAC"] } });
  assert.deepEqual(await stage.regions("marcus", "orders/data"), ["APAC", "NA"]);
  const page = await stage.signIn("ada");
  await menu(page, "Users");
  await search(page, "Name or email", "ada@");
  await go(link(page.locator("tbody"), "Ada Kessler"));
  await shows(page, "Global administrator");
  await menu(page, "Users");
  await search(page, "Name or email", "marcus");
  await go(link(page, "Marcus Oyelaran"));
  const card = (title) => page.locator(".card").filter({ has: page.getByRole("heading", { name: title }) });
  assert.match(await row(card("What they can read"), "Orders").innerText(), /APAC\s+NA[^]*Sales NA/);
  assert.match(await card("What they read lately").locator("tbody tr").first().innerText(), /Orders[^]*APAC\s+NA/);
  assert.match(await card("History").locator(".entry").first().innerText(), /Grant.*Orders/);
  await stage.inspect(page, "person");

  await go(link(page, "Copy access"));
  await field(page, "Successor").pressSequentially("Dana Wh");
  await page.locator('datalist option[value="dana@larkspur.example"]').waitFor({ state: "attached" });
  await search(page, "Successor", "dana@larkspur.example");
  await shows(page, /added to these groups in Entra: .*Sales NA/);
  await stage.inspect(page, "copy access");
  await go(button(page, "Copy access"));
  assert.deepEqual(await stage.regions("dana", "orders/data"), ["APAC"]);

  await go(link(page, "Offboard"));
  await shows(page, "Disable Marcus Oyelaran");
  await stage.inspect(page, "offboard");
  await go(button(page, "Offboard"));
  assert.equal(await stage.regions("marcus", "orders/data"), "user_disabled");
  await stage.api(`users/${user}`, "PATCH", { active: true });
  assert.deepEqual(await stage.regions("marcus", "orders/data"), ["NA"]);
}

export async function ownersOffboarding(stage) {
  const page = await stage.signIn("owen");
  await openKpi(page, "Orders", "Who sees what");
  await search(page, "Name or email", "vera@");
  await go(link(page, "Vera Lindqvist"));
  assert.doesNotMatch(await main(page).innerText(), /Production output|Object id/);
  await stage.inspect(page, "person, to an owner");
  await go(link(page, "Offboard"));
  await go(button(page, "Offboard"));
  assert.equal(await stage.regions("vera", "orders/data"), "kpi_denied");
  assert.ok((await stage.values("vera", "output/data", "site")).includes("Lyon"));

  await menu(page, "Explain");
  await field(page, "Person").fill("Marcus");
  await page.locator('datalist option[value="marcus@larkspur.example"]').waitFor({ state: "attached" });
}

export async function phoneApproval(stage) {
  const asked = { tenantId: "larkspur", kpi: "orders", scopes: { region: ["APAC", "EMEA"] }, reason: "A launch", validUntil: "2099-06-30" };
  await stage.call("marcus", `${stage.side}/api/requests`, "POST", asked);
  const page = await stage.signIn("owen", `${stage.side}/requests`);
  await page.setViewportSize(PHONE);
  const decide = link(row(page, "Marcus Oyelaran"), "Decide");
  await isOnScreen(decide);
  await stage.inspect(page, "requests on a phone");
  await go(decide);
  assert.match(await page.locator(".card").filter({ hasText: "What they have today" }).innerText(), /Region\s+NA/);
  await stage.inspect(page, "approval on a phone");
  await field(page, "APAC").uncheck();
  await field(page, "Last day").fill("2099-07-01");
  await go(button(page, "Approve"));
  assert.notEqual(await notesOf(field(page, "Last day")).then((notes) => notes.split("\n").length), 1);
  await field(page, "Last day").fill("2099-01-31");
  await isOnScreen(button(page, "Approve"));
  await go(button(page, "Approve"));
  await shows(page, "31 Jan 2099");
  assert.deepEqual(await stage.regions("marcus", "orders/data"), ["EMEA", "NA"]);
}

export async function phoneReview(stage) {
  const page = await stage.signIn("owen");
  await openKpi(page, "Orders", "Reviews");
  await page.setViewportSize(PHONE);
  await field(page, "Due on").fill(daysFromNow(14));
  await field(page, "Repeat").selectOption({ label: "Every 6 months" });
  await go(button(page, "Start a review"));
  await shows(page, "Next review");
  const url = page.url().split("?")[0];
  await search(page, "Name or email", "marcus@");
  await isOnScreen(field(page, "Revoke"));
  await field(page, "Revoke").check();
  await page.locator("[data-progress]").getByText(/^1 of/).waitFor();
  await stage.inspect(page, "review on a phone");

  await page.goto(url);
  await go(link(page, "Show them"));
  const { items } = await stage.api(`reviews/${url.split("/").at(-1)}/items?only=unused`);
  const idle = items.find((it) => it.today?.canRead && it.user.email?.endsWith("@larkspur.example") && !it.verdict).user.email.split("@")[0];
  assert.equal(await page.locator("tbody tr").count(), await row(page, "Unused for 90 days").count());
  await confirm(page, "Revoke all undecided");
  await choose(page, "Who", "Undecided");
  await confirm(page, "Keep all undecided");
  await shows(page, "Nobody was found");
  await confirm(page, "Close review");
  assert.deepEqual(await Promise.all(["marcus", idle].map((handle) => stage.regions(handle, "orders/data"))), ["kpi_denied", "kpi_denied"]);
  const kept = (await stage.api(`reviews/${url.split("/").at(-1)}/items?limit=1000`)).items.find((it) => it.verdict === "keep" && it.lastRead && it.user.kind === "member");
  assert.ok(Array.isArray(await stage.regions(kept.user.email.split("@")[0], "orders/data")));

  await page.getByText("Change the schedule").click();
  await field(page, "Repeat").selectOption({ label: "Never" });
  await go(button(page, "Save schedule"));
  assert.equal(await page.getByText("Next review").count(), 0);
}

export async function requestId(stage) {
  const refused = await stage.signIn("marcus", `${stage.gateway}/dashboards/orders?region=EMEA`);
  const [id] = (await refused.locator("body").innerText()).match(/\b[0-9a-f-]{32,36}\b/);
  const page = await stage.signIn("owen");
  await menu(page, "Denials");
  assert.doesNotMatch(await page.locator("tbody").innerText(), /headcount/i);
  await search(page, "Request id", id);
  assert.equal(await page.locator("tbody tr").count(), 1);
  await stage.inspect(page, "denial by its id");
  await go(link(row(page, "Marcus Oyelaran"), "Explain"));
  await shows(page, "Marcus Oyelaran was refused");
}

export async function filters(stage) {
  const page = await stage.signIn("ada");
  for (const list of ["Users", "Groups", "Roles", "Bindings"]) {
    await menu(page, list);
    const { items } = await stage.api(`${list.toLowerCase()}?limit=1000`);
    await shows(page, new RegExp(`1 to \\d+ of ${items.length}`));
    const names = (await page.locator("tbody td:first-child").allInnerTexts()).map((text) => text.split("\n")[0].toLowerCase());
    assert.deepEqual(names, names.toSorted(), list);
  }

  await menu(page, "Statistics");
  await choose(page, "Equal to", "Sales");
  await page.waitForFunction(() => document.activeElement.name === "value");
  await page.getByText("Resources, and what to leave out").click();
  await choose(page, "Resources", "KPIs");
  await choose(page, "Without the KPI", "Orders");
  await field(page, "Not in the group").fill("Sales NA");
  await go(button(page, "Show").first());
  const equals = (field, value) => [{ kind: "attribute", field, values: [value] }];
  const filter = {
    subject: { include: equals("department", "Sales"), exclude: [{ kind: "context", contextId: "sales-na" }] },
    resource: { include: equals("type", "kpi"), exclude: equals("id", "orders") },
  };
  const totals = await stage.api("matrix/scope-stats", "POST", { filter });
  assert.deepEqual([await figure(page, "Users"), await figure(page, "Assignments")], [totals.subjectCount, totals.assignmentCount]);
  await stage.inspect(page, "statistics filtered");
}
