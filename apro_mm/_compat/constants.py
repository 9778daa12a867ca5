"""Released constants that nothing else needs."""

CPU_MODEL, GPU_MODEL = "lite", "solov2-r50"
MAX_SIDE = 1333
WITHIN_PIXEL = 0.25
MOST_CLICKED_PIXELS = 40
KEPT = (
    "default_scope custom_imports runner_type custom_hooks default_hooks env_cfg visualizer "
    "log_processor model optim_wrapper param_scheduler auto_scale_lr test_evaluator test_cfg"
)
