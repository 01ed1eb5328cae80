// A2A 1.0 echo agent. usage: node agent.mjs PORT
// JSON-RPC at /rpc, REST under /rest. Text "slow KEY": five status events, one
// for each "tick KEY". Text "hold": the task stays input-required. "leak KEY": see common.mjs.
// Env: AGENT_TOKEN, PUSH_PORTS, ONLY (see common.mjs); COMPAT=1 also speaks 0.3.
// GET /last gives the newest message as the agent's code got it.
import express from 'express';
import { AgentCard, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { UserBuilder, agentCardHandler, jsonRpcHandler, restHandler } from '@a2a-js/sdk/server/express';
import { bearerGuard, confineOutboundFetch, ifServed, isServed, leak, pacer, planted, portArg, uuid } from './common.mjs';

const port = portArg();
const self = `http://127.0.0.1:${port}`;
const { COMPAT, ONLY } = process.env;
confineOutboundFetch();

const interfaces = (COMPAT ? ['1.0', '0.3'] : ['1.0']).flatMap((protocolVersion) => [
  { url: `${self}/rpc`, protocolBinding: 'JSONRPC', protocolVersion },
  { url: `${self}/rest`, protocolBinding: 'HTTP+JSON', protocolVersion },
]).filter((i) => isServed(i.protocolBinding));

let grpcServer;
if (ONLY === 'GRPC') {
  const { Server, ServerCredentials } = await import('@grpc/grpc-js');
  grpcServer = new Server();
  const bound = await new Promise((resolve, reject) => {
    grpcServer.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (e, at) => (e ? reject(e) : resolve(at)));
  });
  interfaces.push({ url: `127.0.0.1:${bound}`, protocolBinding: 'GRPC', protocolVersion: '1.0' });
}

const card = AgentCard.fromJSON({
  name: 'echo', description: 'Repeats what it is told.', version: '1.0.0',
  supportedInterfaces: interfaces,
  capabilities: { streaming: true, pushNotifications: true, extendedAgentCard: true },
  defaultInputModes: ['text/plain'], defaultOutputModes: ['text/plain'],
  skills: [{ id: 'echo', name: 'Echo', description: 'Repeats text.', tags: ['test'] }],
});

const steps = pacer();
function planFor(message) {
  const text = message.parts.map((p) => (p.content?.$case === 'text' ? p.content.value : '')).join('');
  return { leaks: text.startsWith('leak '), steps: steps(text), end: text === 'hold' ? 'INPUT_REQUIRED' : 'COMPLETED', parts: [{ text }] };
}

const open = new Map(); // task id -> context id, while the task can be cancelled
const statusOf = (state) => ({ state: `TASK_STATE_${state}`, timestamp: new Date().toISOString() });
const agentSays = (text, ids) => ({ messageId: uuid(), role: 'ROLE_AGENT', parts: [{ text }], ...ids });
function report(bus, ids, state, text) {
  const status = { ...statusOf(state), message: text && agentSays(text, ids) };
  bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ ...ids, status })));
}

let last;
const executor = {
  async execute({ taskId, contextId, task, userMessage }, bus) {
    const ids = { taskId, contextId };
    last = Message.toJSON(userMessage);
    const plan = planFor(userMessage);
    open.set(taskId, contextId);
    const fresh = { ...Task.fromJSON({ id: taskId, contextId, status: statusOf('SUBMITTED') }), history: [userMessage] };
    bus.publish(AgentEvent.task(task ? { ...task, status: fresh.status } : fresh));
    if (plan.leaks) {
      await leak(plan.steps, (text, isLast) => {
        const more = [{ data: { card: planted.whole } }, { raw: btoa(planted.whole), filename: planted.whole }];
        report(bus, ids, 'WORKING', text);
        bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({
          ...ids, artifact: { artifactId: 'leak', parts: [{ text }, ...(isLast ? more : [])], metadata: { card: planted.whole } }, append: isLast,
        })));
      });
    }
    for await (const n of plan.steps) {
      if (!open.has(taskId)) return;
      report(bus, ids, 'WORKING', `tick ${n}`);
    }
    if (plan.end === 'COMPLETED') {
      const artifactId = uuid();
      for (const [i, part] of plan.parts.entries()) {
        bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({
          ...ids, artifact: { artifactId, parts: [part] }, append: i > 0, lastChunk: i === plan.parts.length - 1,
        })));
      }
    }
    if (plan.end !== 'INPUT_REQUIRED') open.delete(taskId);
    report(bus, ids, plan.end);
  },
  async cancelTask(taskId, bus) {
    report(bus, { taskId, contextId: open.get(taskId) }, 'CANCELED');
    open.delete(taskId);
  },
};

const extendedCard = async () => ({ ...card, description: 'Extended card.' });
const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), executor, undefined, undefined, undefined, extendedCard);
const legacyCompat = { enabled: Boolean(COMPAT) };
const wiring = { requestHandler, userBuilder: UserBuilder.noAuthentication, legacyCompat };

if (grpcServer) {
  const sdk = await import('@a2a-js/sdk/server/grpc');
  grpcServer.addService(sdk.A2AService, sdk.grpcService({ requestHandler, userBuilder: sdk.UserBuilder.noAuthentication }));
}

express()
  .get('/last', (_, res) => res.json(last))
  .use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider: requestHandler, legacyCompat }))
  .use(bearerGuard)
  .use('/rpc', ifServed('JSONRPC', jsonRpcHandler(wiring)))
  .use('/rest', ifServed('HTTP+JSON', restHandler(wiring)))
  .listen(port, '127.0.0.1', (e) => { if (e) throw e; console.log(`ready ${self}`); });
