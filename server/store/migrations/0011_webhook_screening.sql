-- +goose Up
-- What content rules need for a hook's notifications. Both are JSON, or '' for none.
ALTER TABLE push_hooks ADD COLUMN facts TEXT NOT NULL DEFAULT ''; -- of the call that registered it
ALTER TABLE push_hooks ADD COLUMN held TEXT NOT NULL DEFAULT '';  -- the text that could still become a match
