"""Every batched fit lowers for a GPU and a TPU. That shows that it can be compiled there, and no more."""

import jax
import numpy as np
import pytest

import bsjax


@pytest.mark.parametrize("model", bsjax.models.names())
def test_the_batched_fit_lowers_without_leaving_the_device(model):
    def fits(y, runout, x):
        return bsjax.fit_many(model, bsjax.Data(y, runout=runout, x=x)).params

    shapes = [
        jax.ShapeDtypeStruct(*kind)
        for kind in [((64, 12), np.float32), ((64, 12), bool), ((12,), np.float32)]
    ]
    with jax.enable_x64(False):
        text = jax.export.export(jax.jit(fits), platforms=("cuda", "tpu"))(*shapes).mlir_module()
    assert "stablehlo.while" in text
    assert "callback" not in text and "xf64>" not in text
