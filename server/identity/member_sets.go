package identity

import (
	"slices"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
)

// memberSets serves the groups, or the action roles, of workspaces.
type memberSets struct {
	*Service
	kind directory.Kind
}

func (s *Service) memberSetRoutes() []route {
	groups, roles := memberSets{s, directory.GroupKind}, memberSets{s, directory.RoleKind}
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

func (s memberSets) routes(all, one string, reader, writer tier) []route {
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

// on checks as needing does, for a route to one member set, which must be in the path's workspace.
func (s memberSets) on(action string, handle func(*call, directory.MemberSet) (any, error)) func(*call) (any, error) {
	return s.needing(action, func(c *call) (any, error) {
		set, err := s.dir.MemberSet(c.ctx, s.kind, c.id("wid"), c.id("cid"))
		if err != nil {
			return nil, err
		}
		return handle(c, set)
	})
}

func (s memberSets) list(c *call) (any, error) { return s.dir.MemberSets(c.ctx, s.kind, c.id("wid")) }

func (s memberSets) add(c *call) (any, error) {
	given, err := body[newNaming](c)
	if err != nil {
		return nil, err
	}
	made, err := s.dir.AddMemberSet(c.ctx, s.kind, directory.MemberSet{WorkspaceID: c.id("wid"), Name: given.Name, Description: given.Description, CreatedBy: &c.user.ID})
	c.Record.ResourceID = string(made.ID)
	return made, err
}

func (s memberSets) rename(c *call, set directory.MemberSet) (any, error) {
	naming, err := body[directory.Naming](c)
	if err != nil {
		return nil, err
	}
	return s.dir.RenameMemberSet(c.ctx, s.kind, set, naming)
}

func (s memberSets) remove(c *call, set directory.MemberSet) (any, error) {
	return nil, s.dir.RemoveMemberSet(c.ctx, set.ID)
}

func (s memberSets) members(c *call, set directory.MemberSet) (any, error) {
	return s.dir.SetMembers(c.ctx, set.ID)
}

func (s memberSets) join(c *call, set directory.MemberSet) (any, error) {
	return done(s.dir.JoinMemberSet(c.ctx, set, c.id("uid")))
}

func (s memberSets) leave(c *call, set directory.MemberSet) (any, error) {
	return nil, s.dir.LeaveMemberSet(c.ctx, set.ID, c.id("uid"))
}
