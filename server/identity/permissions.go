package identity

import (
	"cmp"
	"math"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxChecks     = 100
	maxAccessible = 10_000
)

func (s *Service) permissionRoutes() []route {
	const named, one = "/permissions/resource/{service}/{type}/{resource_id}", "/permissions/{id}"
	return []route{
		{"POST /permissions/check", keyAndUserTier, "resources.check", reads, s.checkResources},
		{"POST /permissions/accessible", keyAndUserTier, "resources.accessible", reads, s.listAccessible},
		{"POST /permissions/register", keyTier, "resources.register", creates, s.registerResource},
		{"PATCH " + one + "/visibility", keyTier, "resources.visibility", changes, s.onResource(s.setVisibility)},
		{"POST " + one + "/share", keyAndUserTier, "resources.share", creates, s.onResource(s.shareAsUser)},
		{"DELETE " + one + "/share", keyTier, "resources.unshare", changes, s.onResource(s.unshare)},
		{"GET " + named, keyTier, "resources.get", reads, s.onResource(showResource)},
		{"GET " + named + "/enriched", keyTier, "resources.get", reads, limited("enriched", s.cfg.RateLimit.Enriched, s.onResource(showWithNames))},
		{"DELETE " + named, keyTier, "resources.delete", changes, s.onResource(s.removeResource)},

		{"GET /admin/permissions", adminTier, "resources.list", reads, s.listResources},
		{"GET /admin" + one, adminTier, "resources.get", reads, s.onResource(showWithNames)},
		{"PATCH /admin" + one + "/visibility", adminTier, "resources.visibility", changes, s.onResource(s.setVisibility)},
		{"POST /admin" + one + "/share", adminTier, "resources.share", creates, s.onResource(s.share)},
		{"DELETE /admin" + one + "/share", adminTier, "resources.unshare", changes, s.onResource(s.unshare)},
		{"DELETE /admin/permissions/service/{service}", adminTier, "resources.purge", changes, s.purgeResources},
	}
}

// onResource runs handle on the resource that the path names, if it is of the key's service.
func (s *Service) onResource(handle func(*call, directory.Resource) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		resource, err := s.resourceIn(c)
		if err == nil {
			err = c.requireService(resource.Service)
		}
		if err != nil {
			return nil, err
		}
		return handle(c, resource)
	}
}

func (s *Service) resourceIn(c *call) (directory.Resource, error) {
	if id := c.id("id"); id != "" {
		return s.dir.Resource(c.ctx, id)
	}
	service, badService := parsed[directory.Label]("service_name", c.params.URLParam("service"))
	kind, badKind := parsed[directory.Label]("resource_type", c.params.URLParam("type"))
	if err := cmp.Or(badService, badKind, c.requireService(service)); err != nil {
		return directory.Resource{}, err
	}
	return s.dir.ResourceNamed(c.ctx, directory.ResourceName{Service: service, Type: kind, ResourceID: c.id("resource_id")})
}

func showResource(_ *call, resource directory.Resource) (any, error) {
	return resource.WithoutNames(), nil
}

func showWithNames(_ *call, resource directory.Resource) (any, error) { return resource, nil }

func (s *Service) checkResources(c *call) (any, error) {
	type check struct {
		directory.ResourceName
		Action  directory.Access `json:"action"`
		Allowed *bool            `json:"allowed"`
	}
	given, err := body[struct {
		Checks []check `json:"checks"`
	}](c)
	if err = cmp.Or(err, atMost("body/checks", len(given.Checks), maxChecks)); err != nil {
		return nil, err
	}
	questions := make([]rules.Check, len(given.Checks))
	for i, asked := range given.Checks {
		if err := c.requireService(asked.Service); err != nil {
			return nil, err
		}
		questions[i].Action = string(asked.Action)
		if resource, err := s.dir.ResourceNamed(c.ctx, asked.ResourceName); err == nil {
			questions[i].Resource = &resource
		} else if refusal.From(err).Reason != refusal.NotFound {
			return nil, err
		}
	}
	answers, err := s.rules.Answers(c.ctx, c.user.facts(), questions)
	for i := range answers {
		given.Checks[i].Allowed = &answers[i]
	}
	return map[string]any{"results": given.Checks}, err
}

type accessibleQuery struct {
	Service   directory.Label  `json:"service_name"`
	Type      directory.Label  `json:"resource_type"`
	Action    directory.Access `json:"action"`
	Workspace directory.ID     `json:"workspace_id"`
	Limit     *int             `json:"limit"`
}

func (s *Service) listAccessible(c *call) (any, error) {
	given, err := body[accessibleQuery](c)
	if err == nil {
		err = s.requireScope(c, given.Service, given.Workspace)
	}
	if err == nil && given.Limit != nil && (*given.Limit < 1 || *given.Limit > maxAccessible) {
		err = outOfRange("body/limit", maxAccessible)
	}
	if err != nil {
		return nil, err
	}
	full, err := s.rules.FullAccess(c.ctx, c.user.facts())
	ids := []directory.ID{}
	if err == nil && (!full || given.Limit != nil) {
		ids, err = s.accessible(c, given, *cmp.Or(given.Limit, new(math.MaxInt)))
	}
	return map[string]any{"resource_ids": ids, "has_full_access": full}, err
}

// accessible has the same rules judge each resource as a check does, so that the two cannot disagree.
func (s *Service) accessible(c *call, given accessibleQuery, limit int) ([]directory.ID, error) {
	ids := []directory.ID{}
	for after := directory.ID(""); len(ids) < limit; {
		batch, err := s.dir.ResourcesAfter(c.ctx, given.Workspace, given.Service, given.Type, after)
		if err != nil || len(batch) == 0 {
			return ids, err
		}
		questions := make([]rules.Check, len(batch))
		for i := range batch {
			questions[i] = rules.Check{Resource: &batch[i], Action: string(given.Action)}
		}
		answers, err := s.rules.Answers(c.ctx, c.user.facts(), questions)
		if err != nil {
			return nil, err
		}
		for i, allowed := range answers {
			if after = batch[i].ID; allowed && len(ids) < limit {
				ids = append(ids, batch[i].ResourceID)
			}
		}
	}
	return ids, nil
}

func (s *Service) registerResource(c *call) (any, error) {
	given, err := body[struct {
		directory.ResourceName
		Workspace  directory.ID         `json:"workspace_id"`
		Owner      directory.ID         `json:"owner_id"`
		Visibility directory.Visibility `json:"visibility,omitzero"`
	}](c)
	if err = cmp.Or(err, c.requireService(given.Service)); err != nil {
		return nil, err
	}
	resource, err := s.dir.RegisterResource(c.ctx, directory.Resource{
		ResourceName: given.ResourceName, WorkspaceID: given.Workspace, OwnerID: given.Owner, Visibility: cmp.Or(given.Visibility, "workspace"),
	})
	c.Record.ResourceID = string(resource.ID)
	return resource.WithoutNames(), err
}

func (s *Service) setVisibility(c *call, resource directory.Resource) (any, error) {
	given, err := body[struct {
		Visibility directory.Visibility `json:"visibility"`
	}](c)
	if err != nil {
		return nil, err
	}
	resource.Visibility = given.Visibility
	return resource.WithoutNames(), s.dir.SetVisibility(c.ctx, resource.ID, given.Visibility)
}

func (s *Service) shareAsUser(c *call, resource directory.Resource) (any, error) {
	answers, err := s.rules.Answers(c.ctx, c.user.facts(), []rules.Check{{Resource: &resource, Action: rules.Share}})
	if err == nil && !answers[0] {
		err = refusal.Hinted(refusal.Forbidden, "Only the resource's owner and the workspace's admins share it")
	}
	if err != nil {
		return nil, err
	}
	return s.share(c, resource)
}

func (s *Service) share(c *call, resource directory.Resource) (any, error) {
	grant, err := body[directory.Grant](c)
	if err != nil {
		return nil, err
	}
	c.Record.Reason = string(grant.Permission) + " for " + string(grant.GranteeID)
	return done(s.dir.Share(c.ctx, resource, grant, c.user.ID))
}

func (s *Service) unshare(c *call, resource directory.Resource) (any, error) {
	given, err := body[struct {
		Grantee directory.ID `json:"grantee_id"`
	}](c)
	if err != nil {
		return nil, err
	}
	c.Record.Reason = "nothing for " + string(given.Grantee)
	return done(s.dir.Unshare(c.ctx, resource.ID, given.Grantee))
}

func (s *Service) removeResource(c *call, resource directory.Resource) (any, error) {
	return nil, s.dir.RemoveResource(c.ctx, resource.ID)
}

func (s *Service) listResources(c *call) (any, error) {
	workspace, badWorkspace := optional[directory.ID](c, "workspace_id")
	service, badService := optional[directory.Label](c, "service_name")
	paging, err := c.paging()
	if err = cmp.Or(badWorkspace, badService, err); err != nil {
		return nil, err
	}
	return s.dir.Resources(c.ctx, workspace, service, paging)
}

func (s *Service) purgeResources(c *call) (any, error) {
	service, err := parsed[directory.Label]("service_name", c.params.URLParam("service"))
	if err != nil {
		return nil, err
	}
	return done(s.dir.PurgeResources(c.ctx, service))
}
