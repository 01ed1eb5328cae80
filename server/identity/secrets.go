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

// Where the secrets that the configuration lacks are kept, below storage.dir.
const (
	secretsDir        = "identity"
	signingKeyFile    = "signing.pem"
	sessionSecretFile = "session.secret"
)

// loadSecrets returns the token keys, the one that signs first, and the session secret.
// Only dev lets either be missing from the configuration.
func loadSecrets(root *config.Config) (keys []*jose.PrivateKey, secret []byte, err error) {
	cfg, dir := root.Identity, filepath.Join(root.Storage.Dir, secretsDir)
	signing, secret := cfg.SigningKey, []byte(cfg.SessionSecret)
	if signing == "" {
		signing = filepath.Join(dir, signingKeyFile)
		_, err = readOrCreate(signing, jose.NewRSAKey)
	}
	if len(secret) == 0 && err == nil {
		secret, err = readOrCreate(filepath.Join(dir, sessionSecretFile), func() ([]byte, error) { return []byte(directory.NewSecret()), nil })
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

// HasSecrets reports whether New would find its key and its secret, and so write no file.
func HasSecrets(root *config.Config) bool {
	kept := func(name string) bool {
		_, err := os.Stat(filepath.Join(root.Storage.Dir, secretsDir, name))
		return err == nil
	}
	return (root.Identity.SigningKey != "" || kept(signingKeyFile)) && (root.Identity.SessionSecret != "" || kept(sessionSecretFile))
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
