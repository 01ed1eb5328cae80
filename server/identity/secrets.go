package identity

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/jose"
)

// loadSecrets returns the token keys, the one that signs first, and the session secret.
// Only dev lets either be missing from the configuration.
func loadSecrets(whole *config.Config) (keys []*jose.PrivateKey, secret []byte, err error) {
	cfg, dir := whole.Identity, filepath.Join(whole.Storage.Dir, "identity")
	signing, secret := cfg.SigningKey, []byte(cfg.SessionSecret)
	if signing == "" {
		signing = filepath.Join(dir, "signing.pem")
		_, err = readOrCreate(signing, jose.NewRSAKey)
	}
	if len(secret) == 0 && err == nil {
		secret, err = readOrCreate(filepath.Join(dir, "session.secret"), func() ([]byte, error) { return []byte(directory.NewSecret()), nil })
	}
	if err != nil {
		return nil, nil, err
	}
	for _, path := range append([]string{signing}, cfg.PreviousKeys...) {
		key, err := config.ReadTokenKey(path)
		if err != nil {
			return nil, nil, err
		}
		if !slices.ContainsFunc(keys, func(known *jose.PrivateKey) bool { return known.ID() == key.ID() }) {
			keys = append(keys, key)
		}
	}
	if !keys[0].CanSign() {
		return nil, nil, errors.New("the signing key is a public one")
	}
	return keys, secret, nil
}

// readOrCreate links a whole new file into place, so that two who start together get the same one.
func readOrCreate(path string, generate func() ([]byte, error)) ([]byte, error) {
	if content, err := os.ReadFile(path); !errors.Is(err, fs.ErrNotExist) {
		return content, err
	}
	content, err := generate()
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err != nil {
		return nil, err
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return nil, err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Link(draft.Name(), path)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return os.ReadFile(path)
}
