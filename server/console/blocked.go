package console

import (
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/blocks"
)

// blockedNow tells a page whom the blocks in force cut off.
type blockedNow struct{ set *blocks.Set }

func (c *Console) blockedNow() blockedNow { return blockedNow{c.manager.Controls.Blocks.Set()} }

// User reports whether a person is blocked, by id or by email. Pages hold the id as one type of string or another.
func (b blockedNow) User(id any, email directory.Email) bool {
	return b.set.Find(blocks.Parties{Users: []string{fmt.Sprint(id), string(email)}}, time.Now()) != nil
}

// Agent reports whether the Agent Auth agent with this id is blocked.
func (b blockedNow) Agent(id string) bool {
	return b.set.Find(blocks.Parties{Agents: []string{id}}, time.Now()) != nil
}
