-- +goose Up
-- Every id and owner is a digest, so that a row's size is fixed. Times are Unix milliseconds.
CREATE TABLE task_owners (
    id       TEXT   NOT NULL PRIMARY KEY,
    owner    TEXT   NOT NULL,
    context  TEXT   NOT NULL,
    finished BIGINT NOT NULL -- 0 while the task is live
);
CREATE INDEX task_owners_finished ON task_owners (finished) WHERE finished > 0;
CREATE INDEX task_owners_live ON task_owners (context) WHERE finished = 0;

CREATE TABLE context_owners (
    id    TEXT   NOT NULL PRIMARY KEY,
    owner TEXT   NOT NULL,
    used  BIGINT NOT NULL
);
CREATE INDEX context_owners_used ON context_owners (used);
