package directory

import "context"

// Everyone returns the status of each user in each of their workspaces, by email. One who is in none comes once, with no role.
func (d *Directory) Everyone(ctx context.Context) (all []UserStatus, _ error) {
	rows, err := list[struct {
		GroupID   ID
		GroupName Name
		UserStatus
	}](ctx, d.read, `SELECT COALESCE(circles.id, ''), COALESCE(circles.name, ''), `+userColumns+`, 0, COALESCE(slug, ''), COALESCE(role, '') FROM users
		LEFT JOIN members ON members.user_id = users.id
		LEFT JOIN workspaces ON workspaces.id = members.workspace_id
		LEFT JOIN circle_members ON circle_members.user_id = users.id AND circle_members.workspace_id = members.workspace_id
		LEFT JOIN circles ON circles.id = circle_id AND kind = 'group' ORDER BY users.email, slug`)
	for _, row := range rows {
		if last := len(all) - 1; last < 0 || all[last].ID != row.ID || all[last].Slug != row.Slug {
			row.Groups = map[ID]Name{}
			all = append(all, row.UserStatus)
		}
		if row.GroupID != "" {
			all[len(all)-1].Groups[row.GroupID] = row.GroupName
		}
	}
	return all, err
}

// Teams lists every workspace and group by the name that policy knows it under, those without members too.
func (d *Directory) Teams(ctx context.Context) ([]string, error) {
	return list[string](ctx, d.read, `SELECT slug FROM workspaces
		UNION ALL SELECT slug || '/' || circles.name FROM circles JOIN workspaces ON workspaces.id = workspace_id WHERE kind = 'group'`)
}
