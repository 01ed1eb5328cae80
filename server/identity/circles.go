package identity

import (
	"slices"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
)

// circles serves the groups, or the action roles, of workspaces.
type circles struct {
	*Service
	kind directory.Kind
}

func (s *Service) circleRoutes() []route {
	groups, roles := circles{s, directory.GroupKind}, circles{s, directory.RoleKind}
	return slices.Concat(
		groups.routes("/workspaces/{wid}/groups", "/workspaces/{wid}/groups/{cid}", eitherTier, userTier),
		groups.routes("/admin/workspaces/{wid}/groups", "/admin/groups/{cid}", adminTier, adminTier),
		roles.routes("/admin/workspaces/{wid}/roles", "/admin/roles/{cid}", adminTier, adminTier),
		[]route{
			{"GET /admin/roles/{cid}/actions", adminTier, "roles.actions", reads, roles.on(rules.Read, s.listRoleActions)},
			{"POST /admin/roles/{cid}/actions", adminTier, "roles.grant", creates, roles.on(rules.Manage, s.grantActions)},
			{"DELETE /admin/roles/{cid}/actions/{id}", adminTier, "roles.withdraw", changes, roles.on(rules.Manage, s.withdrawAction)},
		})
}

func (s circles) routes(all, one string, reader, writer tier) []route {
	name := string(s.kind) + "s."
	return []route{
		{"GET " + all, reader, name + "list", reads, s.needing(rules.Read, s.list)},
		{"POST " + all, writer, name + "create", creates, s.needing(rules.Manage, s.add)},
		{"PATCH " + one, writer, name + "update", changes, s.on(rules.Manage, s.rename)},
		{"DELETE " + one, writer, name + "delete", changes, s.on(rules.Manage, s.remove)},
		{"GET " + one + "/members", reader, name + "members", reads, limited("members", s.cfg.RateLimit.Members, s.on(rules.Read, s.members))},
		{"POST " + one + "/members/{uid}", writer, name + "join", creates, s.on(rules.Manage, s.join)},
		{"DELETE " + one + "/members/{uid}", writer, name + "leave", changes, s.on(rules.Manage, s.leave)},
	}
}

// on is needing for a route to one circle, which must be in the path's workspace.
func (s circles) on(action string, handle func(*call, directory.Circle) (any, error)) func(*call) (any, error) {
	return s.needing(action, func(c *call) (any, error) {
		circle, err := s.dir.Circle(c.ctx, s.kind, c.id("wid"), c.id("cid"))
		if err != nil {
			return nil, err
		}
		return handle(c, circle)
	})
}

func (s circles) list(c *call) (any, error) { return s.dir.Circles(c.ctx, s.kind, c.id("wid")) }

func (s circles) add(c *call) (any, error) {
	given, err := body[newNaming](c)
	if err != nil {
		return nil, err
	}
	made, err := s.dir.AddCircle(c.ctx, s.kind, directory.Circle{WorkspaceID: c.id("wid"), Name: given.Name, Description: given.Description, CreatedBy: &c.user.ID})
	c.Record.ResourceID = string(made.ID)
	return made, err
}

func (s circles) rename(c *call, circle directory.Circle) (any, error) {
	naming, err := body[directory.Naming](c)
	if err != nil {
		return nil, err
	}
	return s.dir.RenameCircle(c.ctx, s.kind, circle, naming)
}

func (s circles) remove(c *call, circle directory.Circle) (any, error) {
	return nil, s.dir.RemoveCircle(c.ctx, circle.ID)
}

func (s circles) members(c *call, circle directory.Circle) (any, error) {
	return s.dir.CircleMembers(c.ctx, circle.ID)
}

func (s circles) join(c *call, circle directory.Circle) (any, error) {
	return done(s.dir.JoinCircle(c.ctx, circle, c.id("uid")))
}

func (s circles) leave(c *call, circle directory.Circle) (any, error) {
	return nil, s.dir.LeaveCircle(c.ctx, circle.ID, c.id("uid"))
}
