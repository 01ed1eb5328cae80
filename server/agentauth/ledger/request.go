package ledger

import (
	"context"
	"crypto/rand"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// A user code has no vowel, so that it spells nothing, and about 34 bits.
	codeAlphabet = "BCDFGHJKLMNPQRSTVWXZ"
	codeLength   = 8

	byDefaults = "host defaults"
)

// Request is an agent's wait for approval. Its code names exactly the grants that were pending when it was made.
type Request struct {
	UserCode       string    `json:"user_code"`
	Expires        time.Time `json:"expires"`
	Reason         string    `json:"reason,omitzero"`
	BindingMessage string    `json:"binding_message,omitzero"`
}

// Ask has an agent ask for grants. With no request they are given at once; the agent is then active.
func (tx *Tx) Ask(host *Host, a *Agent, wanted []Grant, request *Request) error {
	for _, grant := range wanted {
		a.ask(grant)
	}
	if len(a.Grants) > MaxGrants {
		return overLimit("Ask for fewer: an agent may have %d grants", MaxGrants)
	}
	if request == nil {
		a.grant(byDefaults, func(grant Grant) bool {
			return slices.ContainsFunc(wanted, func(asked Grant) bool { return asked.Target == grant.Target })
		})
		tx.activate(host, a)
		return tx.saveAgent(a)
	}
	if n, err := tx.count(`calling_agents WHERE host_id = $1 AND id <> $2 AND (status = 'pending' OR user_code IS NOT NULL)`, host.ID, a.ID); err != nil {
		return err
	} else if n >= maxPendingOfHost {
		return overLimit("Revoke one, or wait: %d agents of this host are waiting for approval", maxPendingOfHost)
	}
	if a.Status != Active && a.Status != Pending {
		a.Status, a.Entered = Pending, tx.now
	}
	a.Request, request.Expires = request, tx.now.Add(tx.ledger.cfg.ApprovalTTL)
	var err error
	if request.UserCode, err = tx.unusedCode(); err == nil && host.Status == Pending {
		err = tx.saveHost(host) // so that it does not lapse before its agent
	}
	if err != nil {
		return err
	}
	return tx.saveAgent(a)
}

func (tx *Tx) activate(host *Host, a *Agent) {
	if a.Status != Active {
		a.Status, a.Entered, a.Activated = Active, tx.now, tx.now
	}
	if a.Mode == Delegated {
		a.UserID = host.UserID
	}
}

func (tx *Tx) unusedCode() (string, error) {
	for {
		letters := make([]byte, codeLength)
		for i := range letters {
			n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(codeAlphabet)))) // it never fails
			letters[i] = codeAlphabet[n.Int64()]
		}
		code := UserCode(string(letters))
		if taken, err := tx.count(`calling_agents WHERE user_code = $1`, code); taken == 0 || err != nil {
			return code, err
		}
	}
}

// UserCode spells a code as it is shown, however it was typed. It is "" for what is none.
func UserCode(typed string) string {
	letters := strings.ToUpper(strings.Join(strings.FieldsFunc(typed, func(r rune) bool { return r == '-' || r <= ' ' }), ""))
	if len(letters) != codeLength || strings.Trim(letters, codeAlphabet) != "" {
		return ""
	}
	return letters[:codeLength/2] + "-" + letters[codeLength/2:]
}

// UnknownCode is the one answer for a code that is wrong, used, too old or somebody else's.
func UnknownCode() error {
	return refusal.Hinted(refusal.NotFound, "No request is waiting under this code. It may have expired; have the app ask again")
}

func waiting(found []*Agent, err error) (*Agent, error) {
	agent, err := first(found, err)
	if err == nil && (agent == nil || agent.Request == nil) {
		return nil, UnknownCode()
	}
	return agent, err
}

// Waiting returns the agent that waits under a user code.
func (l *Ledger) Waiting(ctx context.Context, code string) (*Agent, error) {
	return waiting(l.present(ctx, `user_code = $1`, UserCode(code)))
}

// Waiting returns the agent that waits under a user code.
func (tx *Tx) Waiting(code string) (*Agent, error) {
	return waiting(tx.agents(`user_code = $1`, UserCode(code)))
}

// AllWaiting lists up to limit agents that wait for approval, the latest first.
func (l *Ledger) AllWaiting(ctx context.Context, limit int) (live []*Agent, _ error) {
	found, err := l.present(ctx, `user_code IS NOT NULL ORDER BY due DESC LIMIT $1`, limit)
	for _, agent := range found {
		if agent.Request != nil {
			live = append(live, agent)
		}
	}
	return live, err
}

// Verdict resolves a request.
type Verdict struct {
	// UserID is whom a delegated agent will act for, while their tokens are of UserGeneration.
	UserID         string
	UserGeneration int64
	// Approves picks the grants. Nil denies the request itself.
	Approves func(Grant) bool
}

// Resolve decides the request under a user code. Approving an agent activates its host.
func (tx *Tx) Resolve(code string, verdict Verdict) (*Agent, error) {
	a, err := tx.Waiting(code)
	if err != nil {
		return nil, err
	}
	host, err := tx.Host(a.HostID)
	if err != nil {
		return nil, err
	}
	if a.Request = nil; verdict.Approves == nil {
		return a, tx.deny(host, a)
	}
	switch {
	case a.Mode == Autonomous:
		// An admin's approval may have taken no passkey, so it must not unlock defaults that need one.
		host.Vouched = host.Vouched || verdict.UserID == "" || len(host.Defaults) == 0
	case verdict.UserID == "":
		err = refusal.Hinted(refusal.Conflict, "This agent would act for a person, who must approve it at /device")
	case host.UserID == "":
		err = tx.link(host, verdict.UserID, verdict.UserGeneration)
	case host.UserID != verdict.UserID:
		err = UnknownCode()
	}
	if host.Status = Active; err == nil {
		err = tx.saveHost(host)
	}
	if err != nil {
		return nil, err
	}
	a.grant(tx.by, verdict.Approves)
	a.denyPending("It was not approved")
	tx.activate(host, a)
	return a, tx.saveAgent(a)
}

func (tx *Tx) deny(host *Host, a *Agent) error {
	if a.denyPending("It was not approved"); a.Status == Active {
		return tx.saveAgent(a)
	}
	if err := tx.EndAgent(a, Rejected); err != nil || host.Status != Pending {
		return err
	}
	_, err := tx.EndHost(host, Rejected)
	return err
}
