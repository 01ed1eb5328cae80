package bundles

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"

	"github.com/open-policy-agent/opa/v1/bundle"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/sentinel/sentinel/server/egress"
)

const (
	// keyID is the one that opa looks for unless it is told another.
	keyID              = "default"
	maxSignaturesBytes = 16 * megabyte
)

// sign returns the signatures file that covers files.
func sign(files map[string][]byte, key *PrivateKey) ([]byte, error) {
	var digests []bundle.FileInfo
	for _, name := range slices.Sorted(maps.Keys(files)) {
		hash, _, err := digest(name, files[name], bundle.SHA256)
		if err != nil {
			return nil, err
		}
		digests = append(digests, bundle.NewFile(name, hash, bundle.SHA256.String()))
	}
	token, err := bundle.GenerateSignedToken(digests, bundle.NewSigningConfig(key.pem, key.public.algorithms[0], ""), keyID)
	if err != nil {
		return nil, fmt.Errorf("sign the bundle: %w", err)
	}
	return json.Marshal(bundle.SignaturesConfig{Signatures: []string{token}})
}

// digest hashes a file as OPA does, and returns what the hash covers. For data and the
// manifest that is the value and not the text, so the text must not be read a second time:
// it could be altered to mean something else to another parser.
func digest(name string, content []byte, algorithm bundle.HashingAlgorithm) (hash string, covered []byte, err error) {
	if !slices.Contains([]bundle.HashingAlgorithm{bundle.SHA256, bundle.SHA384, bundle.SHA512, bundle.SHA512256}, algorithm) {
		return "", nil, fmt.Errorf("%q is signed with the weak or unknown digest %.20q", name, algorithm)
	}
	hasher, err := bundle.NewSignatureHasher(algorithm)
	if err != nil {
		return "", nil, err
	}
	var value any = content
	if bundle.IsStructuredDoc(name) {
		value = nil
		if err = util.Unmarshal(content, &value); err == nil {
			content, err = json.Marshal(value)
		}
		if err != nil {
			return "", nil, fmt.Errorf("%q is malformed or was altered: %.200s", name, err.Error())
		}
	}
	sum, err := hasher.HashFile(value)
	return hex.EncodeToString(sum), content, err
}

// findSignatures returns the signatures file of an archive that is within the limits.
func findSignatures(archive []byte) (signatures []byte, err error) {
	err = walk(archive, func(name string, content io.Reader) (err error) {
		if path.Base(name) == deltaFile {
			return errors.New("this is a delta bundle, which cannot be signed; serve whole bundles")
		}
		if name == signaturesFile {
			if signatures, err = egress.ReadAll(content, maxSignaturesBytes); err != nil {
				return unreadable(fmt.Errorf("%s: %w", signaturesFile, err))
			}
		}
		return nil
	})
	if err == nil && signatures == nil {
		err = errors.New("the bundle is not signed")
	}
	return signatures, err
}

// signedDigests returns the digests that one of keys vouches for. The key decides the
// algorithm, whatever the token says.
func signedDigests(signatures []byte, keys []*PublicKey) (map[string]bundle.FileInfo, error) {
	var file bundle.SignaturesConfig
	if json.Unmarshal(signatures, &file) != nil || len(file.Signatures) != 1 {
		return nil, fmt.Errorf("%s must hold exactly one signature", signaturesFile)
	}
	file.Plugin = ""
	for _, key := range keys {
		for _, algorithm := range key.algorithms {
			trusted := map[string]*bundle.KeyConfig{keyID: {Key: key.pem, Algorithm: algorithm}}
			listed, err := bundle.VerifyBundleSignature(file, bundle.NewVerificationConfig(trusted, keyID, "", nil))
			if err != nil {
				continue
			}
			digests := make(map[string]bundle.FileInfo, len(listed))
			for name, info := range listed {
				digests[cleanName(name)] = info
			}
			if len(digests) != len(listed) {
				return nil, errors.New("the signature names one file in two ways")
			}
			return digests, nil
		}
	}
	return nil, errors.New("the signature is not by a trusted key, or is limited to a scope")
}

// signedFiles unpacks an archive that holds exactly the files in digests.
func signedFiles(archive []byte, digests map[string]bundle.FileInfo) (map[string][]byte, error) {
	files := make(map[string][]byte, len(digests))
	err := walk(archive, func(name string, content io.Reader) error {
		if name == signaturesFile {
			return nil
		}
		signed, listed := digests[name]
		if !listed {
			return fmt.Errorf("%q was added after signing", name)
		}
		var text bytes.Buffer
		if _, err := text.ReadFrom(content); err != nil {
			return unreadable(err)
		}
		hash, covered, err := digest(name, text.Bytes(), bundle.HashingAlgorithm(signed.Algorithm))
		if err == nil && hash != signed.Hash {
			err = fmt.Errorf("%q was altered after signing", name)
		}
		files[name] = covered
		return err
	})
	if err != nil {
		return nil, err
	}
	for name := range digests {
		if _, found := files[name]; !found {
			return nil, fmt.Errorf("%q was removed after signing", name)
		}
	}
	return files, nil
}
