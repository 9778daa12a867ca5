"""What each command does. A workflow imports a framework only if it needs one."""
