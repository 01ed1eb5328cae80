-- +goose Up
-- Times are Unix milliseconds, and 0 is never.

-- Each change to a table that gateways keep in memory adds one, so that the others know when to read it again.
CREATE TABLE table_versions (
    name    TEXT   NOT NULL PRIMARY KEY,
    version BIGINT NOT NULL
);

CREATE TABLE blocks (
    kind    TEXT   NOT NULL, -- user, key or agent
    name    TEXT   NOT NULL,
    reason  TEXT   NOT NULL,
    author  TEXT   NOT NULL,
    created BIGINT NOT NULL,
    ends    BIGINT NOT NULL,
    PRIMARY KEY (kind, name)
);

CREATE TABLE api_keys (
    id          TEXT   NOT NULL PRIMARY KEY,
    hash        TEXT   NOT NULL, -- SHA-256 of the key, in hex
    subject     TEXT   NOT NULL,
    teams       TEXT   NOT NULL, -- JSON
    permissions TEXT   NOT NULL, -- JSON; null leaves them to RBAC's defaults
    author      TEXT   NOT NULL,
    created     BIGINT NOT NULL,
    expires     BIGINT NOT NULL,
    revoked     BIGINT NOT NULL DEFAULT 0,
    replaced_by TEXT   NOT NULL DEFAULT '',
    last_used   BIGINT NOT NULL DEFAULT 0
);

-- A row is what one account has used of one quota in one period.
CREATE TABLE quota_use (
    id       TEXT   NOT NULL PRIMARY KEY, -- a digest of the counter and the account
    counter  TEXT   NOT NULL, -- a digest of the quota's name, what it counts and the period
    account  TEXT   NOT NULL, -- the user's name; '' for all who match together
    used     BIGINT NOT NULL,
    accounts BIGINT NOT NULL, -- in the row of '': how many other rows the counter has
    expires  BIGINT NOT NULL
);
CREATE INDEX quota_use_counter ON quota_use (counter);
CREATE INDEX quota_use_expires ON quota_use (expires, id);

-- What each replica last said of its open calls.
CREATE TABLE open_calls (
    id      TEXT   NOT NULL PRIMARY KEY,
    calls   TEXT   NOT NULL, -- JSON
    expires BIGINT NOT NULL
);

-- JSON: the names by which a block can reach a hook, or '' for a hook from before blocks.
ALTER TABLE push_hooks ADD COLUMN parties TEXT NOT NULL DEFAULT '';
