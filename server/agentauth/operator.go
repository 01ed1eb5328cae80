package agentauth

import (
	"context"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/approval"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxListed = 200

// Order is what an operator asks for. Each action reads the fields that it needs.
type Order struct {
	// Subject is the user code, the id, the host's name or the email.
	Subject      string   `json:"subject"`
	Capabilities []string `json:"capabilities,omitzero"`
}

// Report is the result of an operator's action.
type Report struct {
	ID     string        `json:"id,omitzero"`
	Status ledger.Status `json:"status,omitzero"`
	// Secret is shown this once: an enrolment's token or code.
	Secret  string              `json:"token,omitzero"`
	Pending []*approval.Summary `json:"pending,omitzero"`
	Hosts   []*approval.App     `json:"hosts,omitzero"`
	// Next is the subject that lists further hosts.
	Next string `json:"next,omitzero"`
}

// Operate does one of the operator's actions as who. Each but pending and list is audited.
func (s *Service) Operate(ctx context.Context, who, action string, order Order) (report Report, err error) {
	changes := map[string]func(*ledger.Tx) (Report, error){
		"approve": func(tx *ledger.Tx) (Report, error) { return s.approve(tx, order) },
		"deny":    func(tx *ledger.Tx) (Report, error) { return resolve(tx, order.Subject, ledger.Verdict{}) },
		"revoke":  func(tx *ledger.Tx) (Report, error) { return revoke(tx, order.Subject) },
		"enroll":  func(tx *ledger.Tx) (Report, error) { return s.inviteHost(tx, order) },
		"passkey": func(tx *ledger.Tx) (Report, error) { return s.invitePasskey(ctx, tx, order.Subject) },
	}
	switch {
	case action == "pending":
		return s.pendingRequests(ctx)
	case action == "list":
		return s.activeHosts(ctx, order.Subject)
	case changes[action] == nil:
		return report, refusal.Hinted(refusal.NotFound, "Agent Auth has no such action")
	}
	err = s.Manager.Audited(who, protocolName+"/"+action, func(actor manage.Actor) error {
		return s.ledger.Change(ctx, who, func(tx *ledger.Tx) (err error) {
			report, err = changes[action](tx)
			actor.Record.ResourceType, actor.Record.ResourceID = protocolName, report.ID
			return err
		})
	})
	return report, err
}

func (s *Service) offered() catalog.Catalog { return s.catalog.Of(s.Manager.State().Agents) }

func (s *Service) pendingRequests(ctx context.Context) (Report, error) {
	waiting, err := s.ledger.AllWaiting(ctx, maxListed)
	report := Report{Pending: []*approval.Summary{}}
	for _, agent := range waiting {
		host, err := s.ledger.Host(ctx, agent.HostID)
		if err != nil {
			return report, err
		}
		if host != nil {
			report.Pending = append(report.Pending, approval.Summarize(host, agent, s.offered(), nil))
		}
	}
	slices.SortFunc(report.Pending, func(a, b *approval.Summary) int { return time.Time.Compare(a.Expires, b.Expires) })
	return report, err
}

func (s *Service) activeHosts(ctx context.Context, after string) (report Report, _ error) {
	hosts, err := s.ledger.ActiveHosts(ctx, after, maxListed)
	if err != nil {
		return report, err
	}
	if len(hosts) == maxListed {
		report.Next = hosts[maxListed-1].ID
	}
	report.Hosts, err = approval.Apps(ctx, s.ledger, hosts)
	for i, app := range report.Hosts {
		if err := s.markIfEnded(ctx, app, hosts[i]); err != nil {
			return report, err
		}
	}
	return report, err
}

// markIfEnded shows now what the ledger learns only when the host next calls: that its user's tokens were revoked.
func (s *Service) markIfEnded(ctx context.Context, app *approval.App, host *ledger.Host) error {
	if host.UserID == "" || s.People == nil {
		return nil
	}
	user, err := s.People.Directory().UserStatus(ctx, directory.ID(host.UserID), "", "")
	switch {
	case err != nil:
		return err
	case !user.Active:
		app.Ended = "its user is deactivated"
	case user.Generation != host.UserGeneration:
		app.Ended = "its user's tokens were revoked"
	default:
		return nil
	}
	for i := range app.Agents {
		if !app.Agents[i].Status.Final() {
			app.Agents[i].Status = ledger.Revoked
		}
	}
	return nil
}

func (s *Service) approve(tx *ledger.Tx, order Order) (Report, error) {
	agent, err := tx.Waiting(order.Subject)
	if err != nil {
		return Report{}, err
	}
	for _, name := range order.Capabilities {
		if !slices.ContainsFunc(agent.Waiting(), func(grant ledger.Grant) bool { return grant.Capability == name }) {
			return Report{}, invalid("The agent has not asked for %q", name)
		}
	}
	return resolve(tx, order.Subject, ledger.Verdict{Approves: func(grant ledger.Grant) bool {
		return len(order.Capabilities) == 0 || slices.Contains(order.Capabilities, grant.Capability)
	}})
}

func resolve(tx *ledger.Tx, code string, verdict ledger.Verdict) (Report, error) {
	agent, err := tx.Resolve(code, verdict)
	if err != nil {
		return Report{}, err
	}
	return Report{ID: agent.ID, Status: agent.Status}, nil
}

func revoke(tx *ledger.Tx, id string) (Report, error) {
	status, err := tx.Revoke(id, func(*ledger.Host) bool { return true })
	if err != nil {
		return Report{}, err
	}
	return Report{ID: id, Status: status}, nil
}

func (s *Service) inviteHost(tx *ledger.Tx, order Order) (Report, error) {
	if len(order.Capabilities) > ledger.MaxGrants {
		return Report{}, invalid("Give at most %d default capabilities", ledger.MaxGrants)
	}
	var defaults []ledger.Target
	for _, name := range order.Capabilities {
		capability := s.offered()[name]
		if capability == nil {
			return Report{}, invalid("No agent offers the capability %q", name)
		}
		defaults = append(defaults, capability.Target)
	}
	host, token, err := tx.Invite(catalog.Shorten(order.Subject, maxName), defaults)
	return Report{ID: host.ID, Status: host.Status, Secret: token}, err
}

func (s *Service) invitePasskey(ctx context.Context, tx *ledger.Tx, address string) (Report, error) {
	email, err := directory.Parse[directory.Email](address)
	if err != nil || s.People == nil {
		return Report{}, invalid("Give the email of one of identity's users")
	}
	user, err := s.People.Directory().UserWithEmail(ctx, email)
	if err != nil {
		return Report{}, err
	}
	code, err := tx.InvitePasskey(string(user.ID))
	return Report{ID: string(user.ID), Secret: code}, err
}
