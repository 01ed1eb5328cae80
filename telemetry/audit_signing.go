package telemetry

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/sentinel/sentinel/telemetry/internal/chain"
)

// AuditVerifier checks audit logs that were signed.
type AuditVerifier = chain.Verifier

// NewAuditVerifier trusts the public keys in the PEM files.
func NewAuditVerifier(keyFiles []string) (*AuditVerifier, error) { return chain.NewVerifier(keyFiles) }

// CheckAuditKey says why a file cannot be Options.AuditKeyFile.
func CheckAuditKey(file string) error {
	_, err := chain.ReadPrivateKey(file)
	return err
}

// newSigner returns nil if the lines are not to be signed.
func newSigner(opts Options) (*chain.Signer, error) {
	if opts.AuditKeyFile == "" {
		return nil, nil
	}
	key, err := chain.ReadPrivateKey(opts.AuditKeyFile)
	if err != nil {
		return nil, fmt.Errorf("logging.audit.signing_key: %w", err)
	}
	if !isStored(opts.AuditOutput) {
		return chain.NewSigner(key, "", opts.AuditRunsDir), nil
	}
	// It is hidden, so that no pattern for the logs takes it for one.
	dir, name := filepath.Split(opts.AuditOutput)
	return chain.NewSigner(key, opts.AuditOutput, filepath.Join(dir, "."+name+".runs")), nil
}

// isStored reports whether an output is a plain file or will be one, and not a pipe or a link such as /dev/stdout.
func isStored(output string) bool {
	info, err := os.Stat(output)
	return isFile(output) && (err != nil || info.Mode().IsRegular() && filepath.Dir(output) != "/dev")
}

// signatureDue fires when the goroutine should sign, though no line has come. It is nil without a signer.
func (a *auditLog) signatureDue() <-chan time.Time {
	if a.signer == nil {
		return nil
	}
	// A signature that cannot be written stays due, and is not tried again without a pause.
	return time.After(max(a.signer.Due(), time.Second))
}

// flushSigned writes batch with its links, and with a signature if one is due or the event asks for it.
func (a *auditLog) flushSigned(batch []byte, event chain.Event) {
	sealed, err := a.signer.Seal(batch, event, a.lost.Load())
	if err != nil {
		a.lose(countLines(batch), err)
		return
	}
	if unwritten, err := a.writeLines(sealed); err != nil {
		a.lose(a.signer.Unwrite(unwritten), err)
	}
	if len(a.torn) > 0 {
		return
	}
	if err := a.signer.Written(); err != nil && !a.warnedOfRuns {
		a.warnedOfRuns = true
		a.log.Warn("cannot keep the audit log's last signature: the next start may not be linked to this one", "error", err.Error())
	}
}
