# Tree Energy Loss, as each family uses it. A config takes it with `_delete_`, in place of APro.
# The paper gives no settings for it on boxes. The weight is our choice: its authors' own.
tree_energy_for_boxes = dict(
    type="TreeEnergyLoss",
    loss_weight=0.4,
    embedding=dict(in_channels=256, out_channels=256, norm_cfg=dict(type="GN", num_groups=32)),
)
# Its authors' settings.
tree_energy_for_marks = dict(
    type="TreeEnergyLoss",
    sigma=0.02,
    embedding=dict(in_channels=512, out_channels=256, norm_cfg=dict(type="SyncBN")),
    use_sigmoid=False,
    average="pixel",
    loss_weight=0.6,
)
tree_energy_for_lite_marks = dict(
    tree_energy_for_marks,
    embedding=dict(in_channels=48, out_channels=48, norm_cfg=dict(type="BN")),
    loss_weight=0.4,
)
