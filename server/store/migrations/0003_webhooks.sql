-- +goose Up
-- A hook is one relay URL, and the head of its queue. Times are Unix milliseconds.
CREATE TABLE push_hooks (
    id           TEXT   NOT NULL PRIMARY KEY, -- the relay URL's secret
    agent        TEXT   NOT NULL,
    task         TEXT   NOT NULL, -- a task_owners id, or '' until the task is known
    config       TEXT   NOT NULL, -- a digest of the push config's id, or '' until that is known
    owner        TEXT   NOT NULL, -- a digest
    webhook      TEXT   NOT NULL, -- JSON
    created      BIGINT NOT NULL,
    revoked      BIGINT NOT NULL DEFAULT 0,
    received     BIGINT NOT NULL DEFAULT 0, -- notifications so far, which numbers them
    queued       BIGINT NOT NULL DEFAULT 0,
    queued_bytes BIGINT NOT NULL DEFAULT 0,
    failures     BIGINT NOT NULL DEFAULT 0, -- of the first notification in the queue
    due          BIGINT NOT NULL DEFAULT 0  -- the next attempt, or the end of a lease; 0 with nothing queued
);
CREATE INDEX push_hooks_task ON push_hooks (task);
CREATE INDEX push_hooks_waiting ON push_hooks (owner, due) WHERE due > 0;

CREATE TABLE push_outbox (
    hook       TEXT   NOT NULL REFERENCES push_hooks (id),
    number     BIGINT NOT NULL,
    media_type TEXT   NOT NULL,
    body       TEXT   NOT NULL, -- base64, so that every byte is kept
    received   BIGINT NOT NULL,
    PRIMARY KEY (hook, number)
);
