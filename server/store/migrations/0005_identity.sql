-- +goose Up
-- Ids are UUIDs, times are Unix milliseconds, switches are 0 or 1, and lists are JSON.
CREATE TABLE users (
    id         TEXT   NOT NULL PRIMARY KEY,
    email      TEXT   NOT NULL UNIQUE,
    name       TEXT   NOT NULL,
    avatar_url TEXT,
    active     BIGINT NOT NULL DEFAULT 1,
    admin      BIGINT NOT NULL DEFAULT 0,
    generation BIGINT NOT NULL DEFAULT 0, -- tokens of an earlier one are revoked
    created    BIGINT NOT NULL
);

CREATE TABLE user_accounts (
    user_id  TEXT NOT NULL PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE, -- one each: accounts are never linked
    provider TEXT NOT NULL,
    subject  TEXT NOT NULL,
    UNIQUE (provider, subject)
);

CREATE TABLE workspaces (
    id          TEXT   NOT NULL PRIMARY KEY,
    slug        TEXT   NOT NULL UNIQUE,
    name        TEXT   NOT NULL,
    description TEXT,
    created_by  TEXT,
    created     BIGINT NOT NULL
);

CREATE TABLE members (
    workspace_id TEXT   NOT NULL REFERENCES workspaces (id) ON DELETE CASCADE,
    user_id      TEXT   NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    role         TEXT   NOT NULL,
    joined       BIGINT NOT NULL,
    PRIMARY KEY (workspace_id, user_id)
);
CREATE INDEX members_user ON members (user_id);

-- A circle is a group, or an action role.
CREATE TABLE circles (
    id           TEXT   NOT NULL PRIMARY KEY,
    kind         TEXT   NOT NULL,
    workspace_id TEXT   NOT NULL REFERENCES workspaces (id) ON DELETE CASCADE,
    name         TEXT   NOT NULL,
    description  TEXT,
    created_by   TEXT,
    created      BIGINT NOT NULL,
    UNIQUE (workspace_id, kind, name)
);

CREATE TABLE circle_members (
    circle_id    TEXT   NOT NULL REFERENCES circles (id) ON DELETE CASCADE,
    workspace_id TEXT   NOT NULL,
    user_id      TEXT   NOT NULL,
    added        BIGINT NOT NULL,
    PRIMARY KEY (circle_id, user_id),
    FOREIGN KEY (workspace_id, user_id) REFERENCES members (workspace_id, user_id) ON DELETE CASCADE
);
CREATE INDEX circle_members_member ON circle_members (workspace_id, user_id);

CREATE TABLE service_actions (
    id           TEXT   NOT NULL PRIMARY KEY,
    service_name TEXT   NOT NULL,
    name         TEXT   NOT NULL,
    description  TEXT,
    created      BIGINT NOT NULL,
    UNIQUE (service_name, name)
);

CREATE TABLE role_actions (
    circle_id TEXT NOT NULL REFERENCES circles (id) ON DELETE CASCADE,
    action_id TEXT NOT NULL REFERENCES service_actions (id) ON DELETE CASCADE,
    PRIMARY KEY (circle_id, action_id)
);

CREATE TABLE resources (
    id            TEXT   NOT NULL PRIMARY KEY,
    service_name  TEXT   NOT NULL,
    resource_type TEXT   NOT NULL,
    resource_id   TEXT   NOT NULL,
    workspace_id  TEXT   NOT NULL REFERENCES workspaces (id) ON DELETE CASCADE,
    owner_id      TEXT   NOT NULL,
    visibility    TEXT   NOT NULL,
    created       BIGINT NOT NULL,
    UNIQUE (service_name, resource_type, resource_id)
);
CREATE INDEX resources_workspace ON resources (workspace_id, service_name, resource_type, id);

CREATE TABLE shares (
    id           TEXT   NOT NULL PRIMARY KEY,
    resource     TEXT   NOT NULL REFERENCES resources (id) ON DELETE CASCADE,
    grantee_type TEXT   NOT NULL,
    grantee_id   TEXT   NOT NULL,
    permission   TEXT   NOT NULL,
    granted_by   TEXT,
    granted      BIGINT NOT NULL,
    UNIQUE (resource, grantee_id)
);
CREATE INDEX shares_grantee ON shares (grantee_id);

CREATE TABLE client_apps (
    id            TEXT   NOT NULL PRIMARY KEY,
    name          TEXT   NOT NULL,
    redirect_uris TEXT   NOT NULL,
    active        BIGINT NOT NULL DEFAULT 1,
    created       BIGINT NOT NULL
);

CREATE TABLE service_apps (
    id           TEXT   NOT NULL PRIMARY KEY,
    name         TEXT   NOT NULL,
    service_name TEXT   NOT NULL UNIQUE,
    key_digest   TEXT   NOT NULL UNIQUE,
    key_prefix   TEXT   NOT NULL,
    origins      TEXT   NOT NULL,
    audiences    TEXT   NOT NULL,
    active       BIGINT NOT NULL DEFAULT 1,
    created      BIGINT NOT NULL
);

CREATE TABLE login_codes (
    digest    TEXT   NOT NULL PRIMARY KEY,
    user_id   TEXT   NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT   NOT NULL REFERENCES client_apps (id) ON DELETE CASCADE,
    challenge TEXT   NOT NULL,
    expires   BIGINT NOT NULL
);

-- A family is one sign-in. Only the newest of its refresh tokens is good.
CREATE TABLE refresh_families (
    id           TEXT   NOT NULL PRIMARY KEY,
    user_id      TEXT   NOT NULL,
    workspace_id TEXT   NOT NULL,
    client_id    TEXT   NOT NULL REFERENCES client_apps (id) ON DELETE CASCADE,
    newest       TEXT   NOT NULL,
    expires      BIGINT NOT NULL,
    FOREIGN KEY (workspace_id, user_id) REFERENCES members (workspace_id, user_id) ON DELETE CASCADE
);
CREATE INDEX refresh_families_user ON refresh_families (user_id);
CREATE INDEX refresh_families_expires ON refresh_families (expires);

CREATE TABLE revoked_tokens (
    id      TEXT   NOT NULL PRIMARY KEY,
    expires BIGINT NOT NULL
);

CREATE TABLE admin_activity (
    id          TEXT   NOT NULL PRIMARY KEY,
    operation   TEXT   NOT NULL,
    actor_email TEXT   NOT NULL,
    target_id   TEXT   NOT NULL,
    created     BIGINT NOT NULL
);
CREATE INDEX admin_activity_created ON admin_activity (created);
