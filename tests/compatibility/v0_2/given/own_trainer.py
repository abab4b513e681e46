from lightning import Trainer

from intervalprop.backbones import DeepONet
from intervalprop.data import Generated
from intervalprop.methods import Naive
from intervalprop.problems import Poisson

trainer = Trainer(max_epochs=30, logger=False, enable_checkpointing=False)
trainer.fit(Naive(DeepONet()), datamodule=Generated(Poisson(), n_train=500))
trainer.save_checkpoint("naive.ckpt")
