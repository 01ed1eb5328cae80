package identity

import (
	"cmp"
	"math"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
)

func (s *Service) workspaceRoutes() []route {
	const one = "/workspaces/{wid}"
	return append(alsoForAdmins([]route{
		{"POST /workspaces", userTier, "workspaces.create", creates, s.needing(rules.Create, s.addWorkspace)},
		{"GET " + one, userTier, "workspaces.get", reads, s.needing(rules.Read, s.showWorkspace)},
		{"PATCH " + one, userTier, "workspaces.update", changes, s.needing(rules.Manage, s.renameWorkspace)},
		{"DELETE " + one, userTier, "workspaces.delete", changes, s.needing(rules.Delete, s.removeWorkspace)},
		{"GET " + one + "/members", eitherTier, "members.list", reads, limited("members", s.cfg.RateLimit.Members, s.needing(rules.Read, s.listMembers))},
		{"POST " + one + "/members/invite", userTier, "members.add", creates, s.needing(rules.Manage, s.invite)},
		{"PATCH " + one + "/members/{uid}", userTier, "members.update", changes, s.needing(rules.Manage, s.changeMember)},
		{"DELETE " + one + "/members/{uid}", userTier, "members.remove", changes, s.needing(rules.Manage, s.removeMember)},
	}), route{"GET /workspaces", userTier, "workspaces.list", reads, s.listOwnWorkspaces})
}

// alsoForAdmins adds each route again below /admin, where the rules let an admin's session into every workspace.
func alsoForAdmins(routes []route) []route {
	for _, r := range routes {
		method, pattern := r.parts()
		routes = append(routes, route{method + " /admin" + pattern, adminTier, r.operation, r.effect, r.handle})
	}
	return routes
}

// needing runs handle if the rules let the user do action with the path's workspace.
func (s *Service) needing(action string, handle func(*call) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		if err := s.require(c, action); err != nil {
			return nil, err
		}
		return handle(c)
	}
}

func (s *Service) require(c *call, action string, roles ...directory.Role) error {
	return s.rules.Require(c.ctx, c.user.facts(), action, c.id("wid"), roles...)
}

func (s *Service) listOwnWorkspaces(c *call) (any, error) { return s.dir.Memberships(c.ctx, c.user.ID) }

type newNaming struct {
	Name        directory.Name         `json:"name"`
	Description *directory.Description `json:"description"`
}

func (s *Service) addWorkspace(c *call) (any, error) {
	given, err := body[struct {
		newNaming
		Slug directory.Slug `json:"slug"`
	}](c)
	if err != nil {
		return nil, err
	}
	made, err := s.dir.AddWorkspace(c.ctx, given.Slug, given.Name, given.Description, &c.user.ID)
	c.Record.ResourceID = string(made.ID)
	return made, err
}

func (s *Service) showWorkspace(c *call) (any, error) { return s.dir.Workspace(c.ctx, c.id("wid")) }

func (s *Service) renameWorkspace(c *call) (any, error) {
	naming, err := body[directory.Naming](c)
	if err != nil {
		return nil, err
	}
	return s.dir.RenameWorkspace(c.ctx, c.id("wid"), naming)
}

func (s *Service) removeWorkspace(c *call) (any, error) {
	return nil, s.dir.RemoveWorkspace(c.ctx, c.id("wid"))
}

func (s *Service) listMembers(c *call) (any, error) {
	limit, err := c.number("limit", math.MaxInt32, 50)
	if err != nil {
		return nil, err
	}
	return s.dir.Members(c.ctx, c.id("wid"), c.query("q"), limit)
}

func (s *Service) invite(c *call) (any, error) {
	given, err := body[struct {
		Email directory.Email `json:"email"`
		Role  directory.Role  `json:"role,omitzero"`
	}](c)
	if err == nil {
		err = s.require(c, rules.Manage, given.Role)
	}
	if err != nil {
		return nil, err
	}
	user, err := s.dir.UserWithEmail(c.ctx, given.Email)
	if err != nil {
		return nil, err
	}
	return s.addMember(c, c.id("wid"), user.ID, given.Role)
}

func (s *Service) addMember(c *call, workspace, user directory.ID, role directory.Role) (any, error) {
	role = cmp.Or(role, directory.Viewer)
	c.Record.ResourceID, c.Record.Reason = string(user), "joins "+string(workspace)+" as "+string(role)
	return s.dir.AddMember(c.ctx, workspace, user, role)
}

func (s *Service) setRole(c *call, role directory.Role) error {
	return s.dir.ChangeMember(c.ctx, c.id("wid"), c.id("uid"), role, func(present directory.Role) error {
		c.Record.Reason = "from " + string(present) + " to " + string(cmp.Or(role, "none"))
		return s.require(c, rules.Manage, present, role)
	})
}

func (s *Service) changeMember(c *call) (any, error) {
	given, err := body[struct {
		Role directory.Role `json:"role"`
	}](c)
	if err == nil {
		err = s.setRole(c, given.Role)
	}
	if err != nil {
		return nil, err
	}
	return s.dir.Member(c.ctx, c.id("wid"), c.id("uid"))
}

func (s *Service) removeMember(c *call) (any, error) { return nil, s.setRole(c, "") }
