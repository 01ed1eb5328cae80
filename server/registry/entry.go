package registry

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxEntries      = 1000
	maxOwnEntries   = 100
	maxSlugLength   = 64
	maxNameLength   = 512
	maxDetailLength = 2048
)

var (
	isSlug    = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]*$`)
	notInSlug = regexp.MustCompile(`[^a-z0-9]+`)
)

// Entry is a registered agent.
type Entry struct {
	ID          string `json:"id"`
	Slug        string `json:"slug"`
	Name        string `json:"name"`
	Description string `json:"description"`
	EndpointURL string `json:"endpoint_url"`
	Visibility  string `json:"visibility"`
	TeamID      string `json:"team_id"`
	OwnerEmail  string `json:"owner_email"`
	// Addresses are what the endpoint's host resolved to when it was written.
	Addresses []netip.Addr `json:"addresses"`
}

// Fields are what a caller may write. One that is nil stays as it is.
type Fields struct {
	Name        *string `json:"name,omitempty" jsonschema:"What people call the agent"`
	Slug        *string `json:"slug,omitempty" jsonschema:"Its name in paths and rules; by default made from the name"`
	Description *string `json:"description,omitempty"`
	EndpointURL *string `json:"endpoint_url,omitempty" jsonschema:"The base URL below which its card is found"`
	Visibility  *string `json:"visibility,omitempty" jsonschema:"public (the default), team or private"`
	TeamID      *string `json:"team_id,omitempty"`
	OwnerEmail  *string `json:"owner_email,omitempty"`
}

// NewEntry returns an entry with a new id.
func NewEntry() Entry { return Entry{ID: uuid.NewString()} }

// With returns the entry with fields written, and defaults where it is empty.
func (e Entry) With(fields Fields) Entry {
	for target, given := range map[*string]*string{
		&e.Name: fields.Name, &e.Slug: fields.Slug, &e.Description: fields.Description, &e.EndpointURL: fields.EndpointURL,
		&e.Visibility: fields.Visibility, &e.TeamID: fields.TeamID, &e.OwnerEmail: fields.OwnerEmail,
	} {
		if given != nil {
			*target = strings.TrimSpace(*given)
		}
	}
	derived := notInSlug.ReplaceAllString(strings.ToLower(e.Name), "-")
	e.Slug = cmp.Or(e.Slug, strings.Trim(derived[:min(len(derived), maxSlugLength)], "-"))
	e.Name = cmp.Or(e.Name, e.Slug)
	if e.Visibility = strings.ToLower(e.Visibility); e.Visibility == "" && fields.Visibility == nil {
		e.Visibility = config.VisibilityPublic
	}
	return e
}

// Validate reports the first field that is wrong, as a refusal. The endpoint is Egress's to judge.
func (e *Entry) Validate() error {
	isLine := func(text string) bool {
		return len(text) <= maxNameLength && !strings.ContainsFunc(text, unicode.IsControl)
	}
	var hint string
	switch {
	case !isSlug.MatchString(e.Slug) || len(e.Slug) > maxSlugLength || uuid.Validate(e.Slug) == nil:
		hint = "Give a name, or a slug of up to 64 lower-case letters, digits, '-', '_' and '.' that is not a UUID"
	case !isLine(e.Name) || !isLine(e.TeamID) || !isLine(e.OwnerEmail):
		hint = "Give name, team_id and owner_email as one line of at most 512 bytes each"
	case len(e.Description) > maxDetailLength || len(e.EndpointURL) > maxDetailLength:
		hint = "Give description and endpoint_url in at most 2,048 bytes each"
	case e.EndpointURL == "":
		hint = "Give the agent's endpoint_url"
	case !slices.Contains([]string{config.VisibilityPublic, config.VisibilityTeam, config.VisibilityPrivate}, e.Visibility):
		hint = "Give visibility as public, team or private"
	case e.Visibility == config.VisibilityTeam && e.TeamID == "":
		hint = "Give the team_id that team visibility needs"
	case e.Visibility == config.VisibilityPrivate && e.OwnerEmail == "":
		hint = "Give the owner_email that private visibility needs"
	default:
		return nil
	}
	return refusal.Hinted(refusal.InvalidRequest, "%s", hint)
}

// Fits reports, as a refusal, why the entry cannot stand beside the others and the configured agents.
func (e *Entry) Fits(entries []Entry, configured []config.Agent) error {
	others, own := 0, 0
	taken := slices.ContainsFunc(configured, func(agent config.Agent) bool { return strings.EqualFold(agent.Name, e.Slug) })
	for i := range entries {
		if other := &entries[i]; other.ID != e.ID {
			others++
			taken = taken || other.Slug == e.Slug
			if other.OwnerEmail == e.OwnerEmail && e.OwnerEmail != "" {
				own++
			}
		}
	}
	switch {
	case taken:
		return refusal.Hinted(refusal.Conflict, "Choose another slug: an agent has %q already", e.Slug)
	case others >= maxEntries || own >= maxOwnEntries:
		return refusal.Hinted(refusal.Conflict, "Delete an agent first: there may be %d, and %d of one owner", maxEntries, maxOwnEntries)
	default:
		return nil
	}
}

// Agent is the entry as an agent to serve, with the defaults of a configured one and a card that needs credentials.
func (e *Entry) Agent() config.Agent {
	var agent config.Agent
	agent.SetDefaults()
	agent.Name, agent.URL, agent.Card.Public = e.Slug, strings.TrimRight(e.EndpointURL, "/"), false
	agent.Visibility, agent.TeamID, agent.OwnerEmail = e.Visibility, e.TeamID, e.OwnerEmail
	agent.Registered = &config.Registration{ID: e.ID}
	return agent
}
