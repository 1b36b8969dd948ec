// usage: node cors.js GATEWAY_ORIGIN LISTED_ORIGIN OTHER_ORIGIN TOKEN
import assert from "node:assert/strict";
import { inChromium } from "./chromium.js";

const [gateway, listed, other, token] = process.argv.slice(2);

await inChromium(async (context) => {
  const page = await context.newPage();
  const read = (path) =>
    page.evaluate(
      async ([url, token]) => {
        const reply = await fetch(url, { headers: { authorization: `Bearer ${token}` } }).catch(() => null);
        return reply && [reply.status, (await reply.json()).code, reply.headers.has("x-request-id")];
      },
      [gateway + path, token],
    );
  await page.goto(listed);
  assert.deepEqual(await read("/api/kpis/orders/data"), [200, undefined, true]);
  assert.deepEqual(await read("/api/kpis/orders/data?region=EMEA"), [403, "outside_scope", true]);
  assert.deepEqual(await read("/nowhere"), [404, "no_route", true]);
  await page.goto(other);
  assert.equal(await read("/api/kpis/orders/data"), null);
});
