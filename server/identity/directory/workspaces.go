package directory

import (
	"cmp"
	"context"
)

// Workspace is a team.
type Workspace struct {
	ID          ID           `json:"id"`
	Slug        Slug         `json:"slug"`
	Name        Name         `json:"name"`
	Description *Description `json:"description"`
	CreatedBy   *ID          `json:"created_by"`
	Created     Time         `json:"created_at"`
	Members     int          `json:"member_count"`
}

const workspaceColumns = `workspaces.id, slug, workspaces.name, description, created_by, workspaces.created,
	(SELECT COUNT(*) FROM members AS counted WHERE counted.workspace_id = workspaces.id)`

// Naming is the name and the description of a workspace or a member set. What is nil stays.
type Naming struct {
	Name        *Name        `json:"name"`
	Description *Description `json:"description"`
}

// AddWorkspace makes a workspace, which its creator owns if it has one.
func (d *Directory) AddWorkspace(ctx context.Context, slug Slug, name Name, description *Description, creator *ID) (Workspace, error) {
	id := NewID()
	err := d.write(ctx, func(w writer) error {
		err := w.exec(conflict("Choose another slug: a workspace has %q already", slug),
			`INSERT INTO workspaces (id, slug, name, description, created_by, created) VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`,
			id, slug, cmp.Or(name, Name(slug)), description, creator, now())
		if err != nil || creator == nil {
			return err
		}
		return w.join(nil, id, *creator, Owner)
	})
	if err != nil {
		return Workspace{}, err
	}
	return d.Workspace(ctx, id)
}

// Workspace returns the workspace with an id.
func (d *Directory) Workspace(ctx context.Context, id ID) (Workspace, error) {
	return one[Workspace](ctx, d.read, missing("workspace"), `SELECT `+workspaceColumns+` FROM workspaces WHERE id = $1`, id)
}

// Workspaces lists those whose slug or name holds search, by slug.
func (d *Directory) Workspaces(ctx context.Context, search string, paging Paging) (Page[Workspace], error) {
	matches, pattern := matching(search, "slug", "name")
	return page[Workspace](ctx, d, paging, workspaceColumns, `workspaces WHERE `+matches, "slug", pattern)
}

// RenameWorkspace leaves the slug, which rules and agents refer to.
func (d *Directory) RenameWorkspace(ctx context.Context, id ID, naming Naming) (Workspace, error) {
	err := d.exec(ctx, nil, `UPDATE workspaces SET name = COALESCE($2, name), description = COALESCE($3, description) WHERE id = $1`,
		id, naming.Name, naming.Description)
	if err != nil {
		return Workspace{}, err
	}
	return d.Workspace(ctx, id)
}

// RemoveWorkspace takes its members, member sets, resources and sessions with it.
func (d *Directory) RemoveWorkspace(ctx context.Context, id ID) error {
	return d.exec(ctx, missing("workspace"), `DELETE FROM workspaces WHERE id = $1`, id)
}

func (w writer) requireWorkspace(id ID) error {
	_, err := one[ID](w.ctx, w.read, missing("workspace"), `SELECT id FROM workspaces WHERE id = $1`, id)
	return err
}

// Membership is a workspace as one of its members sees it.
type Membership struct {
	Workspace
	Role   Role `json:"role"`
	Joined Time `json:"joined_at"`
}

// Memberships lists a user's workspaces, by slug.
func (d *Directory) Memberships(ctx context.Context, user ID) ([]Membership, error) {
	return list[Membership](ctx, d.read, `SELECT `+workspaceColumns+`, role, joined
		FROM workspaces JOIN members ON members.workspace_id = workspaces.id WHERE user_id = $1 ORDER BY slug`, user)
}

// Member is a user in a workspace.
type Member struct {
	UserID    ID    `json:"user_id"`
	Email     Email `json:"email"`
	Name      Name  `json:"name"`
	AvatarURL *Link `json:"avatar_url"`
	Role      Role  `json:"role"`
	Joined    Time  `json:"joined_at"`
	Active    bool  `json:"-"`
}

const selectMembers = `SELECT user_id, email, name, avatar_url, role, joined, active FROM members JOIN users ON users.id = user_id `

// Members lists up to limit of those whose email or name holds search, by email.
func (d *Directory) Members(ctx context.Context, workspace ID, search string, limit int) ([]Member, error) {
	matches, pattern := matching(search, "users.email", "users.name")
	return list[Member](ctx, d.read, selectMembers+`WHERE `+matches+` AND workspace_id = $2 ORDER BY email LIMIT $3`, pattern, workspace, limit)
}

// Member returns one of Members.
func (d *Directory) Member(ctx context.Context, workspace, user ID) (Member, error) {
	return one[Member](ctx, d.read, missing("member"), selectMembers+`WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
}

// AddMember adds a user who exists, and is not a member yet.
func (d *Directory) AddMember(ctx context.Context, workspace, user ID, role Role) (Member, error) {
	err := d.write(ctx, func(w writer) error {
		if err := w.requireWorkspace(workspace); err != nil {
			return err
		}
		return w.join(conflict("This user is a member already"), workspace, user, role)
	})
	if err != nil {
		return Member{}, err
	}
	return d.Member(ctx, workspace, user)
}

func (w writer) join(ifMember error, workspace, user ID, role Role) error {
	return w.exec(ifMember, `INSERT INTO members (workspace_id, user_id, role, joined) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
		workspace, user, role, now())
}

// ChangeMember gives a member another role, or with "" removes them from the workspace, its member sets,
// its shares and their sessions in it. Permit sees the role that is replaced, and may refuse.
func (d *Directory) ChangeMember(ctx context.Context, workspace, user ID, role Role, permit func(present Role) error) error {
	return d.write(ctx, func(w writer) error {
		if err := w.requireWorkspace(workspace); err != nil {
			return err
		}
		present, err := one[Role](ctx, w.read, missing("member"), `SELECT role FROM members WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
		if err == nil {
			err = permit(present)
		}
		if err == nil && present == Owner && role != Owner {
			_, err = one[ID](ctx, w.read, invalid("Make another member an owner first: a workspace keeps its last one"),
				`SELECT user_id FROM members WHERE workspace_id = $1 AND user_id <> $2 AND role = 'owner' LIMIT 1`, workspace, user)
		}
		switch {
		case err != nil:
			return err
		case role != "":
			return w.exec(nil, `UPDATE members SET role = $3 WHERE workspace_id = $1 AND user_id = $2`, workspace, user, role)
		}
		if err := w.exec(nil, `DELETE FROM shares WHERE grantee_id = $2 AND resource IN (SELECT id FROM resources WHERE workspace_id = $1)`, workspace, user); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM members WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
	})
}
