package identity

import (
	"cmp"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
)

func (s *Service) actionRoutes() []route {
	return []route{
		{"POST /roles/actions/register", keyTier, "actions.register", creates, s.registerActions},
		{"POST /roles/check-action", keyAndUserTier, "actions.check", reads, s.checkAction},
		{"GET /roles/user-actions", keyAndUserTier, "actions.held", reads, s.listUserActions},
		{"GET /admin/service-actions", adminTier, "actions.list", reads, s.listActions},
		{"DELETE /admin/service-actions/{id}", adminTier, "actions.delete", changes, s.removeAction},
	}
}

func (s *Service) registerActions(c *call) (any, error) {
	given, err := body[struct {
		Service directory.Label `json:"service_name"`
		Actions []struct {
			Action      directory.Action       `json:"action"`
			Description *directory.Description `json:"description"`
		} `json:"actions"`
	}](c)
	if err == nil {
		err = cmp.Or(c.requireService(given.Service), atMost("body/actions", len(given.Actions), directory.MaxActions))
	}
	if err != nil {
		return nil, err
	}
	actions := make([]directory.ServiceAction, len(given.Actions))
	for i, action := range given.Actions {
		actions[i] = directory.ServiceAction{Action: action.Action, Description: action.Description}
	}
	return s.dir.RegisterActions(c.ctx, given.Service, actions)
}

func (s *Service) actionRoles(c *call, service directory.Label, workspace, user directory.ID) (map[directory.Action][]string, error) {
	holdings, err := s.dir.Holdings(c.ctx, workspace, user)
	if err != nil {
		return nil, err
	}
	return s.rules.ActionRoles(c.ctx, service, holdings)
}

// requireScope keeps a question to the key's service and the token's workspace.
func (s *Service) requireScope(c *call, service directory.Label, workspace directory.ID) error {
	return cmp.Or(c.requireService(service), s.rules.Require(c.ctx, c.user.facts(), rules.Read, workspace))
}

func (s *Service) checkAction(c *call) (any, error) {
	given, err := body[struct {
		Service   directory.Label  `json:"service_name"`
		Action    directory.Action `json:"action"`
		Workspace directory.ID     `json:"workspace_id"`
	}](c)
	if err == nil {
		err = s.requireScope(c, given.Service, given.Workspace)
	}
	if err != nil {
		return nil, err
	}
	held, err := s.actionRoles(c, given.Service, given.Workspace, c.user.ID)
	return map[string]any{"allowed": len(held[given.Action]) > 0, "roles": append([]string{}, held[given.Action]...)}, err
}

func (s *Service) listUserActions(c *call) (any, error) {
	service, badService := parsed[directory.Label]("service_name", c.query("service_name"))
	workspace, badWorkspace := parsed[directory.ID]("workspace_id", c.query("workspace_id"))
	if err := cmp.Or(badService, badWorkspace, s.requireScope(c, service, workspace)); err != nil {
		return nil, err
	}
	held, err := s.actionRoles(c, service, workspace, c.user.ID)
	return map[string]any{"actions": actionsOf(held)}, err
}

func (s *Service) listActions(c *call) (any, error) {
	service, err := optional[directory.Label](c, "service_name")
	if err != nil {
		return nil, err
	}
	return s.dir.Actions(c.ctx, service, "")
}

func (s *Service) removeAction(c *call) (any, error) {
	return nil, s.dir.RemoveAction(c.ctx, c.id("id"))
}

func (s *Service) listRoleActions(c *call, role directory.MemberSet) (any, error) {
	return s.dir.Actions(c.ctx, "", role.ID)
}

func (s *Service) grantActions(c *call, role directory.MemberSet) (any, error) {
	given, err := body[struct {
		Actions []directory.ID `json:"service_action_ids"`
	}](c)
	if err = cmp.Or(err, atMost("body/service_action_ids", len(given.Actions), directory.MaxActions)); err != nil {
		return nil, err
	}
	return done(s.dir.GrantActions(c.ctx, role.ID, given.Actions))
}

func (s *Service) withdrawAction(c *call, role directory.MemberSet) (any, error) {
	return nil, s.dir.WithdrawAction(c.ctx, role.ID, c.id("id"))
}
