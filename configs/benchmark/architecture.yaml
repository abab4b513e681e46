# Depth and width as a further axis, after the paper's architecture study.
problem: regression
setting: [ideal, augmented]
method: [naive, inn]
n_train: 50
seed: [0, 1, 2]
model.backbone.hidden: [[8, 8], [16, 16], [8, 8, 8], [16, 16, 16]]
