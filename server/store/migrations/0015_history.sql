-- +goose Up
-- A decision. Its key is its request id, whose upper half starts with the time. What a search can ask for is
-- kept as hashes, 0 for none, so that one narrow index holds it all and new rows only add to its end.
CREATE TABLE history_decisions (
    share      BIGINT NOT NULL,
    id_high    BIGINT NOT NULL,
    id_low     BIGINT NOT NULL,
    size       BIGINT NOT NULL, -- what the row counts for against its share, in bytes
    sketch     BIGINT NOT NULL, -- a Bloom filter of the hashes, which spares a search from reading most of them
    outcome    BIGINT NOT NULL,
    reason     BIGINT NOT NULL,
    agent      BIGINT NOT NULL,
    rule       BIGINT NOT NULL,
    subject    BIGINT NOT NULL,
    email      BIGINT NOT NULL,
    key_id     BIGINT NOT NULL,
    address    BIGINT NOT NULL,
    trace_id   BIGINT NOT NULL,
    task_id    BIGINT NOT NULL,
    context_id BIGINT NOT NULL,
    message_id BIGINT NOT NULL,
    caller_id  BIGINT NOT NULL,
    chain_id   BIGINT NOT NULL,
    resource   BIGINT NOT NULL,
    entry      TEXT   NOT NULL, -- JSON
    PRIMARY KEY (share, id_high, id_low)
);
CREATE INDEX history_search ON history_decisions (id_high, id_low, sketch, outcome, reason, agent, rule,
    subject, email, key_id, address, trace_id, task_id, context_id, message_id, caller_id, chain_id, resource);

-- Allowed calls, verified callers' refusals and strangers' refusals.
CREATE TABLE history_shares (
    share   BIGINT NOT NULL PRIMARY KEY,
    size    BIGINT NOT NULL, -- the sum of its decisions' sizes
    lost    BIGINT NOT NULL, -- decisions that could not be stored
    lost_at BIGINT NOT NULL  -- when the last of those was counted, in Unix milliseconds
);
INSERT INTO history_shares (share, size, lost, lost_at) VALUES (0, 0, 0, 0), (1, 0, 0, 0), (2, 0, 0, 0);

-- Rules as they were written when they decided.
CREATE TABLE history_rules (
    id      TEXT   NOT NULL PRIMARY KEY, -- a digest of sources
    sources TEXT   NOT NULL,             -- JSON
    used_at BIGINT NOT NULL              -- Unix milliseconds
);
