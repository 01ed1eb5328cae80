package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/access"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/registry"
	"github.com/sentinel/sentinel/server/store"
)

// databaseTimeout is how long a tool waits for a database that it can do without.
const databaseTimeout = 10 * time.Second

// WhoCanReach says who can reach an agent, with no gateway running. It reads the database if it can, and changes
// nothing. Incomplete says that the engine lacks a bundle. The report prints as text, and marshals as JSON.
func WhoCanReach(ctx context.Context, cfg *config.Config, unset config.Unset, engine *policy.Engine, incomplete bool, agent string) (fmt.Stringer, error) {
	question := access.Question{Config: cfg, Engine: engine, Incomplete: incomplete}
	registered, err := readStored(ctx, unset, &question)
	if err != nil {
		question.Notes = append(question.Notes, fmt.Sprintf("The directory, stored keys, blocks and registered agents were not read: %v.", err))
	}
	if lacking := unset["security.auth.schemes"]; lacking != nil {
		question.Notes = append(question.Notes, fmt.Sprintf("The key of api-key-user exists only where %s is set.", lacking[0]))
	}
	agents := slices.Concat(cfg.Agents, registered)
	i := slices.IndexFunc(agents, func(known config.Agent) bool { return known.Name == agent })
	if i < 0 {
		return nil, errors.New(strings.Join(append([]string{fmt.Sprintf("no agent is named %q%s", agent, yamldoc.Suggest(agent, policy.AgentNames(agents)))}, question.Notes...), "\n"))
	}
	question.Agent = agents[i]
	return access.Ask(ctx, question)
}

// readStored adds to a question what the database knows of callers, and returns the registered agents.
func readStored(ctx context.Context, unset config.Unset, question *access.Question) (registered []config.Agent, _ error) {
	cfg := question.Config
	if lacking := append(unset.Below("storage.url"), unset.Below("storage.dir")...); len(lacking) > 0 {
		return nil, fmt.Errorf("%s is not set", strings.Join(lacking, " and "))
	}
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	stored, err := store.Inspect(ctx, cfg.Storage)
	if err != nil {
		return nil, err
	}
	defer stored.Close()
	if stored.Schema == 0 {
		return nil, errors.New("there is no database here")
	}
	agents, err := registry.Open(ctx, stored.DB)
	if err != nil {
		return nil, err
	}
	entries, _ := agents.Entries()
	for i := range entries {
		registered = append(registered, entries[i].Agent())
	}
	var unread [3]error
	if cfg.Identity != nil {
		question.Directory, unread[0] = identity.ReadDirectory(ctx, cfg, stored.DB)
	}
	question.StoredKeys, unread[1] = apikeys.List(ctx, stored.DB.Each)
	question.Blocks, unread[2] = blocks.List(ctx, stored.DB.Each)
	for i, what := range []string{"directory was", "stored keys were", "blocks were"} {
		if unread[i] != nil { // as in a database that this release has not migrated yet
			question.Notes = append(question.Notes, fmt.Sprintf("The %s not read: %v.", what, unread[i]))
		}
	}
	return registered, nil
}

// readDirectory asks the running service, whose rules are compiled already. A reload may just have removed it.
func (s *Server) readDirectory(ctx context.Context, cfg *config.Config) (*access.Directory, error) {
	if service := s.current.Load().identity; service != nil {
		return service.ReadDirectory(ctx)
	}
	return identity.ReadDirectory(ctx, cfg, s.db)
}
