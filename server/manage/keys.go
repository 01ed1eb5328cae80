package manage

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// maxKeyNames bounds a key's teams, and its permissions.
	maxKeyNames = 64
	// DefaultGrace is how long a rotated key goes on working, unless the order says.
	DefaultGrace = "1h"
)

// KeyOrder says which key to create, rotate or revoke. Expires and Grace are durations.
type KeyOrder struct {
	ID      string   `json:"id,omitempty"`
	Subject string   `json:"subject,omitempty"`
	Teams   []string `json:"teams,omitempty"`
	// Permissions are left to RBAC's defaults if there are none.
	Permissions []string `json:"permissions,omitempty"`
	Expires     string   `json:"expires,omitempty"`
	Grace       string   `json:"grace,omitempty"`
}

// Key is what is known of a stored key, which is not the key itself.
type Key struct {
	apikeys.Key
	// State is active, blocked, expired or revoked.
	State string `json:"state"`
}

// NewKey is a key that has just been made. Secret is never shown again.
type NewKey struct {
	Key
	Secret string `json:"key"`
	// Replaces is the key that was rotated.
	Replaces *Key     `json:"replaces,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// RevokedKey is what came of a revocation. Ended is as for Blocked.
type RevokedKey struct {
	Key
	Ended    int      `json:"ended_calls"`
	Warnings []string `json:"warnings,omitempty"`
}

// KeyList is the stored keys, the newest first.
type KeyList struct {
	Keys []Key `json:"keys"`
}

const blockedState = "blocked"

func (m *Manager) shownKey(key apikeys.Key) Key {
	now := time.Now()
	if key.Usable(now) && m.Controls.Blocks.Set().Find(blocks.Parties{Users: []string{key.Subject}, Key: key.ID}, now) != nil {
		return Key{key, blockedState}
	}
	return Key{key, key.State(now)}
}

// CreateKey makes a key that works at once, on every replica.
func (m *Manager) CreateKey(ctx context.Context, actor Actor, order KeyOrder) (made NewKey, err error) {
	key, err := newKey(actor, order)
	if err != nil {
		return made, err
	}
	if key.Subject, err = keySubject(order.Subject); err != nil {
		return made, err
	}
	if key.Teams, err = keyNames("team", order.Teams); err != nil {
		return made, err
	}
	if key.Permissions, err = keyNames("permission", order.Permissions); err != nil {
		return made, err
	}
	if made.Secret, err = m.Controls.Keys.Create(ctx, &key); err != nil {
		return NewKey{}, err
	}
	actor.Record.ResourceID = key.ID
	actor.Record.Reason = fmt.Sprintf("for %q, with the teams %q and the permissions %q", key.Subject, key.Teams, key.Permissions)
	made.Key, made.Warnings = m.shownKey(key), m.keyWarnings(key)
	return made, nil
}

func newKey(actor Actor, order KeyOrder) (key apikeys.Key, err error) {
	actor.Record.ResourceType = "key"
	key.By, key.Created = actor.name(), storedNow()
	key.Expires, err = after("the key's life", order.Expires, key.Created)
	return key, err
}

func keySubject(given string) (string, error) {
	subject, err := plainText("the subject", given, shortText)
	switch {
	case err != nil:
		return "", err
	case subject == "":
		return "", refusal.Hinted(refusal.InvalidRequest, "Give a subject: the name that rules and records know the key's holder by")
	case subject == TokenHolder:
		return "", refusal.Hinted(refusal.InvalidRequest, "Choose another subject: in records, %s is whoever has the management token", TokenHolder)
	case strings.HasPrefix(strings.ToLower(subject), auth.UnverifiedPrefix):
		return "", refusal.Hinted(refusal.InvalidRequest, "Choose another subject: %s marks callers that nobody vouched for", auth.UnverifiedPrefix)
	}
	return subject, nil
}

func keyNames(what string, given []string) (names []string, _ error) {
	if len(given) > maxKeyNames {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give at most %d %ss", maxKeyNames, what)
	}
	for _, name := range given {
		name, err := plainText("each "+what, name, shortText)
		if err != nil {
			return nil, err
		}
		if name == "" {
			return nil, refusal.Hinted(refusal.InvalidRequest, "A %s is empty: fill it in, or leave it out", what)
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

// keyWarnings say why a key would open less than its maker may think.
func (m *Manager) keyWarnings(key apikeys.Key) (warnings []string) {
	security := m.State().Config.Security
	switch {
	case !security.Auth.Verifies():
		warnings = append(warnings, "The key counts only once security.auth.mode is jwt or api-key. It is "+security.Auth.Mode+" now.")
	case security.Auth.NeedsPossession():
		warnings = append(warnings, "No API key is accepted while security.auth.require_possession is on.")
	case key.Permissions == nil && len(security.RBAC.DefaultPermissions) == 0:
		warnings = append(warnings, "The key permits nothing, since security.rbac.default_permissions is empty. Make one with the permissions agents.read and agents.invoke.")
	}
	if m.shownKey(key).State == blockedState {
		warnings = append(warnings, "Its subject is blocked, so the key opens nothing until that block is lifted.")
	}
	known := []string{"agents.read", "agents.invoke", "agents.create", "agents.update", "agents.delete", "agents.admin", "tasks.admin"}
	for _, permission := range key.Permissions {
		if !slices.Contains(known, permission) {
			warnings = append(warnings, fmt.Sprintf("Only your own Rego can give a meaning to the permission %q%s", permission, cmp.Or(yamldoc.Suggest(permission, known), ".")))
		}
	}
	return warnings
}

// RotateKey makes a key for the same caller, so with the same tasks. The old one works until the grace ends.
func (m *Manager) RotateKey(ctx context.Context, actor Actor, order KeyOrder) (made NewKey, err error) {
	next, err := newKey(actor, order)
	if err != nil {
		return made, err
	}
	grace, err := yamldoc.ParseDuration(cmp.Or(strings.TrimSpace(order.Grace), DefaultGrace))
	if err != nil || grace < 0 {
		return made, refusal.Hinted(refusal.InvalidRequest, "Give the grace as a duration, such as 1h or 7d, or 0s for none")
	}
	old, secret, err := m.Controls.Keys.Rotate(ctx, strings.TrimSpace(order.ID), grace, &next)
	if err != nil {
		return made, err
	}
	actor.Record.ResourceID, actor.Record.Reason = old.ID, fmt.Sprintf("replaced by %s; it ends at %s", next.ID, old.Expires.Format(time.RFC3339))
	made = NewKey{Key: m.shownKey(next), Secret: secret, Replaces: new(m.shownKey(old)), Warnings: m.keyWarnings(next)}
	if made.Replaces.State == blockedState && made.State != blockedState {
		made.Warnings = append(made.Warnings, "The old key is blocked, and the new one is not.")
	}
	return made, nil
}

// RevokeKey ends a key and its open calls, for good.
func (m *Manager) RevokeKey(ctx context.Context, actor Actor, order KeyOrder) (RevokedKey, error) {
	actor.Record.ResourceType = "key"
	elsewhere := m.callsElsewhere(ctx)
	key, err := m.Controls.Keys.Revoke(ctx, strings.TrimSpace(order.ID), storedNow())
	if err != nil {
		return RevokedKey{}, notCutOff(err)
	}
	actor.Record.ResourceID, actor.Record.Reason = key.ID, fmt.Sprintf("it was for %q", key.Subject)
	revoked := RevokedKey{Key: m.shownKey(key)}
	revoked.Ended, revoked.Warnings = m.endAll(ctx, actor, elsewhere, func(call blocks.Parties) bool { return call.Key == key.ID })
	for _, other := range m.Controls.Keys.OfSubject(key.Subject) {
		if other.ReplacedBy == key.ID && other.Usable(time.Now()) {
			revoked.Warnings = append(revoked.Warnings, "The key that it replaced, "+other.ID+", works until its grace ends. Revoke that too if need be.")
		}
	}
	return revoked, nil
}

// ListKeys returns the stored keys. Those of the configuration are not among them.
func (m *Manager) ListKeys(ctx context.Context) (KeyList, error) {
	keys, err := m.Controls.Keys.List(ctx)
	list := KeyList{Keys: make([]Key, len(keys))}
	for i, key := range keys {
		list.Keys[i] = m.shownKey(key)
	}
	return list, err
}
