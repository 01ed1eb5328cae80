package directory

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"

	"github.com/sentinel/sentinel/server/refusal"
)

// NewSecret returns 256 random bits, in 43 characters that are safe in a URL.
func NewSecret() string {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // it cannot fail
	return base64.RawURLEncoding.EncodeToString(secret)
}

func digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// ClientApp is an app that people sign in to. Its id is its client_id.
type ClientApp struct {
	ID           ID                `json:"id"`
	Name         Name              `json:"name"`
	RedirectURIs List[RedirectURI] `json:"redirect_uris"`
	Active       bool              `json:"is_active"`
	Created      Time              `json:"created_at"`
}

const selectClients = `SELECT id, name, redirect_uris, active, created FROM client_apps `

// AddClient registers a client app.
func (d *Directory) AddClient(ctx context.Context, name Name, redirects List[RedirectURI]) (ClientApp, error) {
	app := ClientApp{NewID(), name, redirects, true, now()}
	return app, d.exec(ctx, nil, `INSERT INTO client_apps (id, name, redirect_uris, created) VALUES ($1, $2, $3, $4)`, app.ID, name, redirects, app.Created)
}

// Client returns the client app with an id.
func (d *Directory) Client(ctx context.Context, id ID) (ClientApp, error) {
	return one[ClientApp](ctx, d.read, missing("client app"), selectClients+`WHERE id = $1`, id)
}

// Clients lists the client apps, by name.
func (d *Directory) Clients(ctx context.Context) ([]ClientApp, error) {
	return list[ClientApp](ctx, d.read, selectClients+`ORDER BY name, id`)
}

// ClientChange is what to write to a client app. What is nil stays.
type ClientChange struct {
	Name           *Name              `json:"name"`
	RedirectURIs   *List[RedirectURI] `json:"redirect_uris"`
	Active         *bool              `json:"is_active"`
	RevokeSessions bool               `json:"revoke_sessions,omitzero"`
}

// ChangeClient writes to a client app. Deactivating it ends its sessions and login codes for good.
func (d *Directory) ChangeClient(ctx context.Context, id ID, change ClientChange) error {
	return d.write(ctx, func(w writer) error {
		err := w.exec(missing("client app"), `UPDATE client_apps SET name = COALESCE($2, name), redirect_uris = COALESCE($3, redirect_uris),
			active = COALESCE($4, active) WHERE id = $1`, id, change.Name, change.RedirectURIs, switchOf(change.Active))
		if ends := change.RevokeSessions || change.Active != nil && !*change.Active; err != nil || !ends {
			return err
		}
		if err := w.exec(nil, `DELETE FROM login_codes WHERE client_id = $1`, id); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM refresh_families WHERE client_id = $1`, id)
	})
}

// RemoveClient ends its sessions too.
func (d *Directory) RemoveClient(ctx context.Context, id ID) error {
	return d.exec(ctx, missing("client app"), `DELETE FROM client_apps WHERE id = $1`, id)
}

// ServiceApp is a backend that holds a service key.
type ServiceApp struct {
	ID        ID           `json:"id"`
	Name      Name         `json:"name"`
	Service   Label        `json:"service_name"`
	KeyPrefix string       `json:"key_prefix"`
	Origins   List[Origin] `json:"allowed_origins"`
	Audiences List[Name]   `json:"allowed_idp_audiences"`
	Active    bool         `json:"is_active"`
	Created   Time         `json:"created_at"`
	// Key is set only when it has just been made.
	Key string `json:"api_key,omitempty"`
}

const selectServices = `SELECT id, name, service_name, key_prefix, origins, audiences, active, created FROM service_apps `

func (s *ServiceApp) newKey() {
	s.Key = "sk_" + NewSecret()
	s.KeyPrefix = s.Key[:len("sk_")+4] + "****"
}

// AddService registers a service app, and returns it with its key.
func (d *Directory) AddService(ctx context.Context, name Name, service Label, origins List[Origin], audiences List[Name]) (ServiceApp, error) {
	app := ServiceApp{
		ID: NewID(), Name: name, Service: service, Active: true, Created: now(),
		Origins: append(List[Origin]{}, origins...), Audiences: append(List[Name]{}, audiences...),
	}
	app.newKey()
	return app, d.exec(ctx, conflict("Choose another service_name: an app has %q already", service),
		`INSERT INTO service_apps (id, name, service_name, key_digest, key_prefix, origins, audiences, created) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT DO NOTHING`, app.ID, name, service, digest(app.Key), app.KeyPrefix, origins, audiences, app.Created)
}

// Service returns the service app with an id.
func (d *Directory) Service(ctx context.Context, id ID) (ServiceApp, error) {
	return one[ServiceApp](ctx, d.read, missing("service app"), selectServices+`WHERE id = $1`, id)
}

// ServiceWithKey returns the active service app whose key this is.
func (d *Directory) ServiceWithKey(ctx context.Context, key string) (ServiceApp, error) {
	return one[ServiceApp](ctx, d.read, refusal.Hinted(refusal.AuthInvalid, "The service key is not valid"),
		selectServices+`WHERE key_digest = $1 AND active = 1`, digest(key))
}

// ServiceNamed returns the active service app with a service name.
func (d *Directory) ServiceNamed(ctx context.Context, service Label) (ServiceApp, error) {
	return one[ServiceApp](ctx, d.read, refusal.Hinted(refusal.AuthInvalid, "The service is not active"),
		selectServices+`WHERE service_name = $1 AND active = 1`, service)
}

// Services lists the service apps, by service name.
func (d *Directory) Services(ctx context.Context) ([]ServiceApp, error) {
	return list[ServiceApp](ctx, d.read, selectServices+`ORDER BY service_name`)
}

// ServiceChange is what to write to a service app. What is nil stays.
type ServiceChange struct {
	Name      *Name         `json:"name"`
	Origins   *List[Origin] `json:"allowed_origins"`
	Audiences *List[Name]   `json:"allowed_idp_audiences"`
	Active    *bool         `json:"is_active"`
}

// ChangeService writes to a service app.
func (d *Directory) ChangeService(ctx context.Context, id ID, change ServiceChange) error {
	return d.exec(ctx, missing("service app"), `UPDATE service_apps SET name = COALESCE($2, name), origins = COALESCE($3, origins),
		audiences = COALESCE($4, audiences), active = COALESCE($5, active) WHERE id = $1`, id, change.Name, change.Origins, change.Audiences, switchOf(change.Active))
}

// RotateKey returns the service app with a new key. The old one stops at once.
func (d *Directory) RotateKey(ctx context.Context, id ID) (ServiceApp, error) {
	app, err := d.Service(ctx, id)
	if err != nil {
		return app, err
	}
	app.newKey()
	return app, d.exec(ctx, missing("service app"), `UPDATE service_apps SET key_digest = $2, key_prefix = $3 WHERE id = $1`, id, digest(app.Key), app.KeyPrefix)
}

// RemoveService leaves its resources and actions.
func (d *Directory) RemoveService(ctx context.Context, id ID) error {
	return d.exec(ctx, missing("service app"), `DELETE FROM service_apps WHERE id = $1`, id)
}
