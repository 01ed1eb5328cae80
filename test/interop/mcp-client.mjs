// Calls every tool of a gateway with the official MCP client, and checks each effect on the callers' listener.
// usage: node mcp-client.mjs MANAGEMENT_URL TOKEN GATEWAY_URL
// Env: CONFIG is the gateway's file, and SPARE_AGENT the URL of an agent to register.
// The agents "kept" and "refused" each have a pending card of version 2.0.0, and the bundle "team" is at r1.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';

const [management, token, gateway] = process.argv.slice(2);

async function connect(bearer) {
  const client = new Client({ name: 'interop', version: '1' });
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  await client.connect(new StreamableHTTPClientTransport(new URL('/mcp', management), { requestInit: { headers } }));
  return client;
}

async function send(agent, headers = {}) {
  const message = { kind: 'message', messageId: randomUUID(), role: 'user', parts: [{ kind: 'text', text: 'hi' }] };
  const response = await fetch(`${gateway}/agents/${agent}/`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', ...headers },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'message/send', params: { message } }),
  });
  await response.text();
  return response.status;
}

const servedVersion = async (agent) => (await (await fetch(`${gateway}/agents/${agent}/.well-known/agent-card.json`)).json()).version;

await assert.rejects(connect('wrong'), { code: 401 });
const anonymous = await connect();
assert.equal((await anonymous.listTools()).tools.length, 9);
await assert.rejects(anonymous.callTool({ name: 'flush_replay_cache' }), { code: -32001, message: /auth_required/ });

// Having listed the tools, the client checks each result against its output schema.
const operator = await connect(token);
const uncalled = new Set((await operator.listTools()).tools.map((tool) => tool.name));
assert.equal(uncalled.size, 15);

async function call(name, args) {
  const result = await operator.callTool({ name, arguments: args });
  assert.ok(!result.isError, `${name}: ${JSON.stringify(result.content)}`);
  uncalled.delete(name);
  return result.structuredContent;
}

const health = await call('health_check');
assert.deepEqual([health.status, health.agents, health.pending_changes, health.url], ['healthy', 2, 2, gateway]);
assert.equal((await call('get_bundle_status')).bundles[0].revision, 'r1');

const { changes } = await call('list_pending_changes');
assert.deepEqual(changes.map((change) => change.agent), ['kept', 'refused']);
assert.equal((await call('get_agent_card', { agent: 'kept' })).untrusted.version, '1.0.0');
await call('approve_card_change', { agent: 'kept' });
await call('reject_card_change', { agent: 'refused', digest: changes[1].digest });
assert.deepEqual([await servedVersion('kept'), await servedVersion('refused')], ['2.0.0', '1.0.0']);
assert.deepEqual((await call('list_pending_changes')).changes, []);

const nonce = { 'X-Sentinel-Nonce': randomUUID() };
assert.deepEqual([await send('kept', nonce), await send('kept', nonce)], [200, 409]);
assert.equal((await call('flush_replay_cache')).nonces, 1);
assert.equal(await send('kept', nonce), 200);

const tokensLeft = async () => (await call('get_rate_limit_status', { source_ip: '127.0.0.1' })).limits[1].remaining;
const before = await tokensLeft();
await send('kept');
assert.equal(await tokensLeft(), before - 1);

const described = { source_ip: '203.0.113.50', user: 'test@example.com', agent: 'refused', method: 'message/send' };
assert.equal((await call('evaluate_policy', described)).allow, true);
const rule = 'policies: [{name: closed, priority: 5, effect: deny, conditions: {agent: [refused]}}]\n';
await writeFile(`${process.env.CONFIG}.new`, (await readFile(process.env.CONFIG, 'utf8')) + rule);
await rename(`${process.env.CONFIG}.new`, process.env.CONFIG);
assert.deepEqual((await call('reload_config')).restart_needed, []);
assert.equal(await send('refused'), 403);
assert.equal((await call('evaluate_policy', described)).rule, 'closed');
const { policies } = await call('list_policies');
assert.deepEqual(policies.map((each) => [each.name, each.priority, each.effect]), [['closed', 5, 'deny'], ['bundled', 9, 'deny']]);
const { requests } = await call('get_blocked_requests', { agent: 'refused' });
assert.deepEqual(requests.map((request) => [request.block_reason, request.rule]), [['policy_violation', 'closed']]);

const spare = await call('register_agent', { name: 'Spare', endpoint_url: process.env.SPARE_AGENT });
assert.equal(await send(spare.slug), 200);
assert.deepEqual((await call('list_agents')).agents.map((agent) => agent.slug), ['kept', 'refused', 'spare']);
const { resources } = await anonymous.listResources();
assert.equal(resources.length, 5);
for (const { uri } of resources) {
  assert.ok(JSON.parse((await anonymous.readResource({ uri })).contents[0].text), uri);
}
await call('deregister_agent', { agent: spare.id });
assert.equal(await send(spare.slug), 404);

assert.deepEqual([...uncalled], []);
await Promise.all([operator.close(), anonymous.close()]);
console.log('every tool had its effect');
