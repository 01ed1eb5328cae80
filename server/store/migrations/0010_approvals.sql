-- +goose Up
-- A row is one request for a person's approval of a call. Times are Unix milliseconds.
CREATE TABLE approvals (
    id       TEXT   NOT NULL PRIMARY KEY,
    binding  TEXT   NOT NULL, -- a digest of the call and its caller
    account  TEXT   NOT NULL, -- a digest of whose bounds it counts against
    verified BIGINT NOT NULL,
    status   TEXT   NOT NULL, -- pending, approved, denied, used or expired
    expires  BIGINT NOT NULL,
    size     BIGINT NOT NULL, -- of content
    gates    TEXT   NOT NULL, -- JSON
    summary  TEXT   NOT NULL, -- JSON
    content  TEXT   NOT NULL  -- what approvers see; '' unless it is pending
);
CREATE INDEX approvals_binding ON approvals (binding);
CREATE INDEX approvals_status ON approvals (status, expires);
CREATE INDEX approvals_expires ON approvals (expires, id);
