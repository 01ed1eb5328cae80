package directory

import "context"

// MaxActions is for one service.
const MaxActions = 500

// ServiceAction is an action that a service has registered.
type ServiceAction struct {
	ID          ID           `json:"id"`
	Service     Label        `json:"service_name"`
	Action      Action       `json:"action"`
	Description *Description `json:"description"`
	Created     Time         `json:"created_at"`
}

const actionColumns = `id, service_name, name, description, created`

// RegisterActions stores a service's actions, and returns them. One that it has keeps its id.
func (d *Directory) RegisterActions(ctx context.Context, service Label, actions []ServiceAction) ([]ServiceAction, error) {
	return actions, d.write(ctx, func(w writer) (err error) {
		for i, action := range actions {
			actions[i], err = one[ServiceAction](ctx, w.read, nil, `INSERT INTO service_actions (`+actionColumns+`) VALUES ($1, $2, $3, $4, $5)
				ON CONFLICT (service_name, name) DO UPDATE SET description = COALESCE(excluded.description, service_actions.description)
				RETURNING `+actionColumns, NewID(), service, action.Action, action.Description, now())
			if err != nil {
				return err
			}
		}
		return w.atMost(MaxActions, "actions of a service", `SELECT COUNT(*) FROM service_actions WHERE service_name = $1`, service)
	})
}

// Actions lists those of a service and of a role. Either may be "" for any.
func (d *Directory) Actions(ctx context.Context, service Label, role ID) ([]ServiceAction, error) {
	return list[ServiceAction](ctx, d.read, `SELECT `+actionColumns+` FROM service_actions WHERE ($1 = '' OR service_name = $1)
		AND ($2 = '' OR id IN (SELECT action_id FROM role_actions WHERE circle_id = $2)) ORDER BY service_name, name`, service, role)
}

// RemoveAction takes an action from its service, and from every role.
func (d *Directory) RemoveAction(ctx context.Context, id ID) error {
	return d.exec(ctx, missing("action"), `DELETE FROM service_actions WHERE id = $1`, id)
}

// GrantActions gives a role all the actions, or none.
func (d *Directory) GrantActions(ctx context.Context, role ID, actions []ID) error {
	return d.write(ctx, func(w writer) error {
		for _, action := range actions {
			_, err := one[ID](ctx, w.read, missing("action"), `SELECT id FROM service_actions WHERE id = $1`, action)
			if err == nil {
				err = w.exec(nil, `INSERT INTO role_actions (circle_id, action_id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, role, action)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// WithdrawAction takes an action from a role.
func (d *Directory) WithdrawAction(ctx context.Context, role, action ID) error {
	return d.exec(ctx, missing("action"), `DELETE FROM role_actions WHERE circle_id = $1 AND action_id = $2`, role, action)
}

// Holding is an action that one of a user's roles holds.
type Holding struct {
	Role    Name   `json:"role"`
	Service Label  `json:"service_name"`
	Action  Action `json:"action"`
}

// Holdings lists what a user's roles in a workspace hold.
func (d *Directory) Holdings(ctx context.Context, workspace, user ID) ([]Holding, error) {
	return list[Holding](ctx, d.read, `SELECT circles.name, service_name, service_actions.name FROM circle_members
		JOIN circles ON circles.id = circle_members.circle_id
		JOIN role_actions ON role_actions.circle_id = circles.id
		JOIN service_actions ON service_actions.id = action_id
		WHERE circle_members.workspace_id = $1 AND user_id = $2`, workspace, user)
}
