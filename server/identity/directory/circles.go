package directory

import (
	"context"
)

// Kind tells the two uses of a circle apart.
type Kind string

// A group is shared with, and is a team. A role holds actions.
const (
	GroupKind Kind = "group"
	RoleKind  Kind = "role"
)

const (
	// maxCircles of each kind keeps the groups of a token within one header.
	maxCircles = 500
	// MaxActions is for one service.
	MaxActions = 500
)

// Circle is some of a workspace's members.
type Circle struct {
	ID          ID           `json:"id"`
	WorkspaceID ID           `json:"workspace_id"`
	Name        Name         `json:"name"`
	Description *Description `json:"description"`
	CreatedBy   *ID          `json:"created_by"`
	Created     Time         `json:"created_at"`
}

const selectCircles = `SELECT id, workspace_id, name, description, created_by, created FROM circles WHERE kind = $1 `

func nameTaken(kind Kind) error {
	return conflict("Choose another name: a %s has this one already", kind)
}

// AddCircle makes an empty circle.
func (d *Directory) AddCircle(ctx context.Context, kind Kind, circle Circle) (Circle, error) {
	circle.ID, circle.Created = NewID(), now()
	return circle, d.write(ctx, func(w writer) error {
		err := w.requireWorkspace(circle.WorkspaceID)
		if err == nil {
			err = w.exec(nameTaken(kind), `INSERT INTO circles (id, kind, workspace_id, name, description, created_by, created)
				VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`,
				circle.ID, kind, circle.WorkspaceID, circle.Name, circle.Description, circle.CreatedBy, circle.Created)
		}
		if err != nil {
			return err
		}
		return w.atMost(maxCircles, string(kind)+"s", `SELECT COUNT(*) FROM circles WHERE workspace_id = $1 AND kind = $2`, circle.WorkspaceID, kind)
	})
}

// Circle returns the circle with an id. Unless workspace is "", it must be in there.
func (d *Directory) Circle(ctx context.Context, kind Kind, workspace, id ID) (Circle, error) {
	return one[Circle](ctx, d.read, missing(string(kind)), selectCircles+`AND id = $2 AND ($3 = '' OR workspace_id = $3)`, kind, id, workspace)
}

// Circles lists a workspace's, by name.
func (d *Directory) Circles(ctx context.Context, kind Kind, workspace ID) ([]Circle, error) {
	return list[Circle](ctx, d.read, selectCircles+`AND workspace_id = $2 ORDER BY name`, kind, workspace)
}

// RenameCircle changes the name of a group's team too.
func (d *Directory) RenameCircle(ctx context.Context, kind Kind, circle Circle, naming Naming) (Circle, error) {
	err := d.exec(ctx, nameTaken(kind), `UPDATE circles SET name = COALESCE($2, name), description = COALESCE($3, description)
		WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM circles AS other WHERE other.workspace_id = $4 AND other.kind = $5 AND other.name = $2 AND other.id <> $1)`,
		circle.ID, naming.Name, naming.Description, circle.WorkspaceID, kind)
	if err != nil {
		return Circle{}, err
	}
	return d.Circle(ctx, kind, "", circle.ID)
}

// RemoveCircle takes what was shared with it too.
func (d *Directory) RemoveCircle(ctx context.Context, id ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.exec(nil, `DELETE FROM shares WHERE grantee_id = $1`, id); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM circles WHERE id = $1`, id)
	})
}

// CircleMember is a user in a circle.
type CircleMember struct {
	UserID ID    `json:"user_id"`
	Email  Email `json:"email"`
	Name   Name  `json:"name"`
	Added  Time  `json:"added_at"`
}

// CircleMembers lists them by email.
func (d *Directory) CircleMembers(ctx context.Context, circle ID) ([]CircleMember, error) {
	return list[CircleMember](ctx, d.read, `SELECT user_id, email, name, added FROM circle_members JOIN users ON users.id = user_id
		WHERE circle_id = $1 ORDER BY email`, circle)
}

// JoinCircle adds a member of the circle's workspace.
func (d *Directory) JoinCircle(ctx context.Context, circle Circle, user ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.requireMember(circle.WorkspaceID, user); err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO circle_members (circle_id, workspace_id, user_id, added) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
			circle.ID, circle.WorkspaceID, user, now())
	})
}

func (w writer) requireMember(workspace, user ID) error {
	_, err := one[ID](w.ctx, w.read, invalid("The user is not a member of the workspace"),
		`SELECT user_id FROM members WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
	return err
}

// LeaveCircle removes a user from a circle.
func (d *Directory) LeaveCircle(ctx context.Context, circle, user ID) error {
	return d.exec(ctx, missing("member"), `DELETE FROM circle_members WHERE circle_id = $1 AND user_id = $2`, circle, user)
}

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
