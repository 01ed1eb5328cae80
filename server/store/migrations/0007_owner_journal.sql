-- +goose Up
-- Owners that are not yet in their tables. Only SQLite takes this way; server/tasks/journal.go says why.
CREATE TABLE owner_journal (
    number BIGINT NOT NULL PRIMARY KEY,
    owners TEXT   NOT NULL -- a line each; '' says that all before it are in the tables
);
