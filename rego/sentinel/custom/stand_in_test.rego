# METADATA
# description: Stands in for the operators' Rego.
package sentinel.custom

# METADATA
# description: No reasons, until a test gives some.
deny := set()

# METADATA
# description: The same for answers.
deny_answer := set()
