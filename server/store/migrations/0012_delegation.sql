-- +goose Up
-- The keys that gateways have made for caller tokens. Times are Unix milliseconds.
CREATE TABLE caller_keys (
    number     BIGINT NOT NULL PRIMARY KEY, -- so that of two replicas only one adds the next
    pem        TEXT   NOT NULL,
    signs_from BIGINT NOT NULL,
    ends       BIGINT NOT NULL DEFAULT 0    -- when it is no longer published or accepted; 0 for never
);

-- A chain has a row from its first onward call, or from its start if the facts do not fit a token.
CREATE TABLE chains (
    id      TEXT   NOT NULL PRIMARY KEY,
    calls   BIGINT NOT NULL,
    facts   TEXT   NOT NULL DEFAULT '', -- JSON
    expires BIGINT NOT NULL             -- no earlier than its last token
);
CREATE INDEX chains_expires ON chains (expires, id);
