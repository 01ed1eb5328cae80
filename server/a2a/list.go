package a2a

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// The page sizes of a task list.
const (
	DefaultPageSize = 50
	MaxPageSize     = 100
)

// ListedTask is one task of a list.
type ListedTask struct {
	ID      string
	Updated time.Time // zero if the agent does not say
	Raw     json.RawMessage
	// ContextID and Finished are as in a Subject.
	ContextID string
	Finished  bool
}

// Page is which part of a task list is asked for.
type Page struct {
	Size  int
	Token string
}

// Page reads what a ListTasks call asks for. Its error is a refusal.
func (c *Call) Page() (Page, error) {
	var (
		r     jsontree.Reader
		size  string
		token = r.Text(r.Field(c.params, "pageToken"))
	)
	if field := r.Field(c.params, "pageSize"); field != nil {
		size = strings.Trim(string(field.Raw), `"`)
	}
	for name, values := range c.Query {
		switch jsontree.Fold(name) {
		case "pagesize":
			size = values[0]
		case "pagetoken":
			token = values[0]
		}
	}
	if r.Err != nil {
		return Page{}, unreadable(r.Err)
	}
	if size == "" || size == "0" {
		return Page{DefaultPageSize, token}, nil
	}
	number, err := strconv.Atoi(size)
	if err != nil || number < 1 || number > MaxPageSize {
		return Page{}, invalid("Give pageSize as a whole number from 1 to %d", MaxPageSize)
	}
	return Page{number, token}, nil
}

// listKey spells a field of a list as the call's dialect does: the only 0.3
// JSON-RPC servers that list tasks, those of a2a-go, use snake case.
func (c *Call) listKey(name string) string {
	if c.Version == V03 && c.Binding == JSONRPC {
		return SnakeCase(name)
	}
	return name
}

// WithPage returns the ListTasks call with its filters, for another page.
func (c *Call) WithPage(page Page) *Call {
	paged := *c
	if c.Binding == REST {
		paged.Query = url.Values{}
		maps.Copy(paged.Query, c.Query)
		maps.DeleteFunc(paged.Query, func(name string, _ []string) bool { return strings.HasPrefix(jsontree.Fold(name), "page") })
		paged.Query.Set("pageSize", strconv.Itoa(page.Size))
		if page.Token != "" {
			paged.Query.Set("pageToken", page.Token)
		}
		return &paged
	}
	envelope, params := jsonObject{}, jsonObject{}
	_ = json.Unmarshal(c.Body, &envelope) // it has been parsed before
	if c.params != nil {
		_ = json.Unmarshal(c.params.Raw, &params)
	}
	params.drop("pageSize", "pageToken")
	params[c.listKey("pageSize")] = encode(page.Size)
	if page.Token != "" {
		params[c.listKey("pageToken")] = encode(page.Token)
	}
	envelope["params"] = encode(params)
	paged.Body = encode(envelope)
	return &paged
}

// TaskList is one page of an agent's tasks.
type TaskList struct {
	Tasks     []ListedTask
	NextToken string
	// Total counts the tasks on all pages. ReadTaskList leaves it out.
	Total int
	// Bare is set for 0.3's plain array, which has no pages.
	Bare bool
}

// ReadTaskList reads the successful answer to a ListTasks call. It is nil for a JSON-RPC error.
func (c *Call) ReadTaskList(answer []byte) (*TaskList, error) {
	root, payload, err := c.scanAnswer(answer, nestsInTasks)
	if err != nil {
		return nil, fmt.Errorf("read the agent's task list: %w", err)
	}
	var r jsontree.Reader
	if payload == nil {
		if r.Field(root, "error") == nil {
			return nil, errors.New("the agent's task list has neither a result nor an error")
		}
		return nil, nil
	}
	list, tasks := &TaskList{Bare: payload.Raw.Kind() == '['}, payload
	if !list.Bare {
		object := r.Object(payload)
		tasks, list.NextToken = r.Field(object, "tasks"), r.Text(r.Field(object, "nextPageToken"))
	}
	items := r.List(tasks)
	for i := range items {
		task := r.Object(&items[i])
		status := r.Child(task, "status")
		updated, _ := time.Parse(time.RFC3339Nano, r.Text(r.Field(status, "timestamp")))
		list.Tasks = append(list.Tasks, ListedTask{
			ID: r.ID(r.Field(task, "id")), Updated: updated, Raw: json.RawMessage(items[i].Raw),
			ContextID: r.ID(ofKind('"', r.Field(task, "contextId"))), Finished: isFinished(&r, status),
		})
	}
	if r.Err != nil {
		return nil, fmt.Errorf("read the agent's task list: %w", r.Err)
	}
	return list, nil
}

// AnswerTaskList writes list as the answer to the call, with nothing else of the agent's.
func (c *Call) AnswerTaskList(list TaskList, pageSize int) []byte {
	tasks := make([]json.RawMessage, len(list.Tasks))
	for i, task := range list.Tasks {
		tasks[i] = task.Raw
	}
	var result any = tasks
	if !list.Bare {
		result = map[string]any{
			"tasks": tasks, c.listKey("nextPageToken"): list.NextToken, c.listKey("pageSize"): pageSize, c.listKey("totalSize"): list.Total,
		}
	}
	if c.Binding == JSONRPC {
		result = map[string]any{"jsonrpc": "2.0", "id": json.RawMessage(c.ID), "result": result}
	}
	return encode(result)
}
